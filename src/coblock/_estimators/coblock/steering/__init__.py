"""From a fit to the edges alone, to one that known labels and attributes have steered."""
