"""CoBlock. `estimator` runs `survey`, `search` on a `model`, and `results`; see docs/method.md."""
