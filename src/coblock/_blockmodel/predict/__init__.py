"""Predictions from a `BlockFit`: labels of new nodes, missing links and held-out scores."""
