"""Counts in, channel out."""
