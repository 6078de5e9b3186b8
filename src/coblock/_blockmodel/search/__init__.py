"""Starts, merges and splits, and the order in which they are tried."""
