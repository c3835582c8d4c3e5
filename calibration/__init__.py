"""Runs methods to their stopping time on processes with known quantiles."""
