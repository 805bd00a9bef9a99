"""Whole jobs on measured counts: fit, check, and describe the result."""
