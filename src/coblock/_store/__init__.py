"""Networks on disk: a folder of plain arrays with a manifest, read shard by shard."""
