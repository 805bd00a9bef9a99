"""The variational circuit: its gates, engines, costs and optimisers."""
