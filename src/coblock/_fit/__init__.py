"""The result of a fit as a value, its table of labels, and its saved form."""
