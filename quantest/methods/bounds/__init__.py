"""Bounds, which turn an estimate and its variance into an interval."""
