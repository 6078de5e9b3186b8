"""Draws from the model."""
