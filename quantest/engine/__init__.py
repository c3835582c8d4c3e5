"""The run: the one loop, its checkpoints, and the way from a source to its estimators."""
