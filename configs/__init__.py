"""Hydra configuration, found at ``pkg://qpt_ml.configs``."""
