"""The network, its names, and the places where its edges can live."""
