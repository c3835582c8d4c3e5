"""What stopping on a target costs in α, and the fewest values that a run may stop on.

A run stops when its interval happens to be narrow, which is when it is likeliest to miss. A method
declares its share of α, and the engine applies that. Each share comes from the calibration suites.
"""

UNCORRECTED = 1.0  # For a published rule, a confidence sequence, or a bound that widens itself
ORDER_STATISTICS = 0.65  # A width is only as noisy as the spacing of the values.
CONTROLLED_COUNTS = 0.7  # Their variance is padded already.
ESTIMATED_SPREAD = 0.5  # The noisiest. It also serves a rank error that is read from a spread.

# For steady, over the root of the tail's effective count: a calm stretch looks precise.
STEADY_WIDENING = 1.5

# A queue that starts calmly looks independent, and the more so while its value does not change.
# Each pair is the fewest values to stop on, and the fewest until they have changed so many times.
FEWEST_IN_A_RUN = (200, 4096)
FEWEST_CALLED = (40, 256)  # Separate calls of a function are seldom dependent.
FEWEST_CHANGES = 32  # The tests of order see nothing in fewer.

# With fewer, a run stops when they happen to agree: ten miss a one-in-five regime 11% of the time.
FEWEST_REPLICATIONS = 20

# A mean is moved by a rare large value. So many values meet one of chance 0.001 about ten times.
FEWEST_FOR_A_MEAN = 10_000
FEWEST_IF_SYMMETRIC = 24  # Where each value takes a call of its own

# Where a mean's spread tells nothing of rare jumps, so many values meet one of chance 0.001.
FEWEST_FOR_JUMPS = 4096
