"""Each module here defines ``comparisons(scratch)``, and may define ``notes(scratch)``."""
