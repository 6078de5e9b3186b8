"""A reader for each format. Each yields the `Piece`s of one input."""
