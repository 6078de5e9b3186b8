"""Helpers for every package layer: types, checks, messages, progress, threads and atomic writes."""
