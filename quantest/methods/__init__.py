"""A file for each method, or a folder with all that only it uses."""
