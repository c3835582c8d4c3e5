#!/bin/sh
# Any program that prints numbers is a source. This one is awk, and never ends by itself.
#
#     sh examples/pipeline.sh
#
# A page waits for the slowest of three calls, each exponential with a mean of 20 ms, so the true
# quantile is -20 ln(1 - p^(1/3)). SEED seeds awk, and arguments go to quantest.

awk -v seed="${SEED:-$$}" 'BEGIN {
    srand(seed)
    while (1) {
        slowest = 0
        for (call = 0; call < 3; call++) {
            ms = -20 * log(1 - rand())
            if (ms > slowest) slowest = ms
        }
        print slowest
    }
}' | quantest run --p 0.5,0.99 --rel-width 2% "$@"
