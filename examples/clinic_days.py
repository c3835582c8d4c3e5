r"""A SimPy clinic that opens empty each morning. One call is one day, and so one replication.

    quantest run examples/clinic_days.py:day --p 0.9 --rel-width 20% --jobs auto
    quantest compare examples/clinic_days.py:staffing --sweep doctors=3,4,5 --replications 150 \
        --stat 'p95(wait)' --stat 'mean(busy)' --assert 'p95(wait) < 20' -o staffing.html  # exits 1

On a busy day everyone waits long, so the interval comes from how much the days differ.
"""

import simpy

OPEN_MINUTES = 8 * 60
MINUTES_BETWEEN_ARRIVALS = 5
MINUTES_WITH_DOCTOR = 12


def day(rng, doctors=3):
    """Each patient's wait in minutes."""
    return staffing(rng, doctors)["wait"]


def staffing(rng, doctors=3):
    """Each patient's wait, and the share of the day for which the doctors were busy.

    Whoever is in by closing time is still seen.
    """
    env = simpy.Environment()
    staff = simpy.Resource(env, doctors)
    waits, visits = [], []

    def patient(visit):
        arrived = env.now
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            visits.append(visit)
            yield env.timeout(visit)

    def arrivals():
        while env.now + (gap := rng.exponential(MINUTES_BETWEEN_ARRIVALS)) < OPEN_MINUTES:
            yield env.timeout(gap)
            # Drawn on arrival, so that a seed gives the same patients to any number of doctors.
            env.process(patient(rng.exponential(MINUTES_WITH_DOCTOR)))

    env.process(arrivals())
    env.run()
    return {"wait": waits, "busy": sum(visits) / (doctors * max(env.now, OPEN_MINUTES))}
