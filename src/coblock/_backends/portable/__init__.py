"""Algorithms on lists of edges, written once against the array API and `EdgePrimitives`."""
