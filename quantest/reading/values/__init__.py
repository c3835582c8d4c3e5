"""Python values to batches."""
