"""Exact order statistics of a stream in small memory."""
