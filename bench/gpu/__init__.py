"""Estimates of what a fit would cost on a GPU, from what can be counted without one."""
