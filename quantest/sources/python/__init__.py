"""A Python sampler as a source."""
