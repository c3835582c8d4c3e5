r"""When will a project be done? A network of activities, with its longest path as a control.

    quantest run examples/activity_network.py:project --column duration --p 0.95 --width 0.3 \
        --control 'main_path=gamma(3, scale=2)'

The project takes as long as its slowest path, which has no simple distribution. The main path
alone is a sum of three exponentials, so it is gamma, and it is usually the slowest. Leave out
--control to see how many more values the same width takes without it.
"""

import numpy as np


def project(n, rng):
    design, build, test = rng.exponential(2.0, (3, n))
    order_parts, write_manual = rng.exponential(1.6, (2, n))
    main_path = design + build + test
    # Testing waits for the parts as well as the build. The manual needs only the design.
    paths = main_path, order_parts + test, design + write_manual
    return {"duration": np.maximum.reduce(paths), "main_path": main_path}
