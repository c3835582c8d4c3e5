"""A SimPy model of a walk-in clinic. It prints each patient's wait in minutes, for ever.

    python examples/simpy_clinic.py | quantest run --p 0.9 --rel-width 25%

The model knows nothing of quantest, which closes the pipe when the interval is narrow enough.
One patient's wait is much like the next one's, and the interval allows for that.
An argument seeds the model.
"""

import random
import signal
import sys

import simpy

DOCTORS = 3
MINUTES_BETWEEN_ARRIVALS = 6
MINUTES_WITH_DOCTOR = 12


def patient(env, doctors):
    arrived = env.now
    with doctors.request() as turn:
        yield turn
        print(env.now - arrived)
        yield env.timeout(random.expovariate(1 / MINUTES_WITH_DOCTOR))


def arrivals(env, doctors):
    while True:
        yield env.timeout(random.expovariate(1 / MINUTES_BETWEEN_ARRIVALS))
        env.process(patient(env, doctors))


if __name__ == "__main__":
    if hasattr(signal, "SIGPIPE"):  # End quietly when the reader has had enough.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    random.seed(sys.argv[1] if sys.argv[1:] else None)
    env = simpy.Environment()
    env.process(arrivals(env, simpy.Resource(env, DOCTORS)))
    env.run()
