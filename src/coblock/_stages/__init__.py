"""The steps from edges to labels, each written once for every back end."""
