"""
A large run from Parquet
========================

Four million events of 200,000 customers are read from a Parquet file, and cut into communities. For
a file that is larger than memory, see :doc:`/scale`.
"""

import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import coblock

rng, n_events = np.random.default_rng(0), 4_000_000
customers = rng.integers(200_000, size=n_events)  # a node's community is its number modulo 6
departments = np.where(rng.random(n_events) < 0.6, customers % 6, rng.integers(6, size=n_events))
events = {
    "action": pa.array(["view", "cart", "buy"]).take(rng.choice(3, n_events, p=[0.7, 0.2, 0.1])),
    "customer": customers,
    "product": 6 * (5000 * rng.random(n_events) ** 2).astype(int) + departments,
}
folder = tempfile.TemporaryDirectory()
pq.write_table(pa.table(events), path := Path(folder.name, "events.parquet"))

# %%
# The command for this is
# ``coblock fit events.parquet --layer action --row customer --column product``.

began = time.perf_counter()
network = coblock.read(path, layer="action", row="customer", column="product")
model = coblock.CoBlock(random_state=0).fit(network)
print(f"{network} took {time.perf_counter() - began:.1f} s on the {model.backend_} back end.")
folder.cleanup()

agreement = coblock.metrics.ari(model.row_names_.astype(int) % 6, model.labels_)
print(f"There are {model.n_clusters_} communities. The ARI with the true ones is {agreement:.2f}.")

# %%
# Plots bin a large network, and never make it dense.

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
coblock.plot.layer(network, model, ax=left)
coblock.plot.choice_of_k(model, ax=right)
plt.show()
