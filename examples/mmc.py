"""Waits in an M/M/c queue: how many servers keep the 99th percentile under 2?

    quantest run examples/mmc.py:waits --sweep servers=4:7:1 --p 0.99 --mean --rel-width 20%
    quantest run examples/mmc.py:waits --sweep servers=4:7:1 --p 0.99 --assert 'p99 < 2'  # exits 1

Erlang's formula gives the exact answers: see ``chance_of_waiting``.
"""

import heapq
import math


def waits(rng, servers=4, arrivals=3.0):
    """Each server finishes one customer in a unit of time, on average."""
    free_at, now = [0.0] * servers, 0.0
    while True:
        found = []
        for gap, service in rng.standard_exponential((1000, 2)).tolist():
            now += gap / arrivals
            start = max(now, free_at[0])
            heapq.heapreplace(free_at, start + service)
            found.append(start - now)
        yield found


def chance_of_waiting(servers, arrivals=3.0):
    """Erlang C. A wait, if there is one, is exponential at the rate servers − arrivals."""
    queued = arrivals**servers / math.factorial(servers) * servers / (servers - arrivals)
    return queued / (queued + sum(arrivals**k / math.factorial(k) for k in range(servers)))
