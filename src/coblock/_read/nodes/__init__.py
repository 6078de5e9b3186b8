"""Users' tables of known labels and of attributes, put in the order of a network's nodes."""
