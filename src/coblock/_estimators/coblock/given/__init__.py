"""What a user knows of the nodes beforehand, labels and attributes, in the network's order."""
