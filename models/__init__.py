"""LightningModules and networks. This file imports none, so a network loads without Lightning."""
