"""Quantum channels: representations, metrics, gates and random families."""
