"""A command as a source."""
