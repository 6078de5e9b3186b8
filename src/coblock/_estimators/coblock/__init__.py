"""CoBlock: co-clustering by the model's likelihood."""
