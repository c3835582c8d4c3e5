"""Turns bytes and Python values into batches. Data flows one way: stream, format, selector."""
