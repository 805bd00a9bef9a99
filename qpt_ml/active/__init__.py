"""Choosing what to measure next: states to label, and shots to spend."""
