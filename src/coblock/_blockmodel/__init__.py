"""CoBlock. `fitting` runs `preprocessing`, a `search` on the `model`, and then `results`."""
