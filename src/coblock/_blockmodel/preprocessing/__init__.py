"""Dispersions, estimated before the search and mostly from a subsample of the nodes."""
