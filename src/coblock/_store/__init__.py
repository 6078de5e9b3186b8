"""The formats on disk: the store of a network's groups and names, and the archive of a model."""
