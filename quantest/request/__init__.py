"""Checked options and assertions."""
