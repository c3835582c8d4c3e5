"""Whole processes, timed side by side with a peer."""
