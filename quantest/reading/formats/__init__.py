"""One parser for each format. A parser yields rows, and knows nothing of the selector."""
