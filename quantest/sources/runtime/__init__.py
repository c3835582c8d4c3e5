"""The process-wide state that a sampler's code runs in, and its isolation from the host program."""
