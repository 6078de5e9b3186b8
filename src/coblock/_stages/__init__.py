"""The numerical stages from edges to labels, each written once for every back end."""
