"""The `Network`, its names, and the places where its edges can be held."""
