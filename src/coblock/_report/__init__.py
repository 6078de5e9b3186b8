"""Descriptions of a fit for people: its verdict, its summary, and the files of `fit -o`."""
