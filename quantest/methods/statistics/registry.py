"""The statistics besides quantiles, by kind. Each is loaded only when it is asked for."""

# Each names a subclass of ``Mean``, as module:class within this folder.
STATISTICS = {
    "mean": "mean:Mean",
    "above": "probability:Probability",
    "below": "probability:Probability",
    "es": "shortfall:Shortfall",
}
