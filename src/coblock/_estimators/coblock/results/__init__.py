"""From the finest fit to the level that is shown, and to the fitted attributes."""
