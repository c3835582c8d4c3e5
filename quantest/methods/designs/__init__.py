"""Designs, which turn the errors of a run's parts into a variance, and the choice among them."""
