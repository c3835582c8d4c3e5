"""One adapter for each output format of a load tester, a benchmark runner or Stan."""
