"""Detects batches, replications, workers and chains that are copies of each other."""
