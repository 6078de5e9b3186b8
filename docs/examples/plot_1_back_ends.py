"""
The paper's method on each back end
===================================

NcDSoS finds the communities of a network that is drawn as in the paper's experiments. Every back
end gives the same labels.
"""

import time

import matplotlib.pyplot as plt

import coblock

network, rows, columns = coblock.make_network(2000, 3000, n_layers=30, rho=0.05, random_state=0)
print(network)

# %%
# ``"native"`` runs compiled kernels on the CPU, ``"numpy"`` needs none, and ``"cupy"`` runs on a
# GPU. One that cannot run says why. The default, ``"auto"``, chooses by the size of the job.

for backend in ("numpy", "native", "cupy"):
    began = time.perf_counter()
    try:
        model = coblock.NcDSoS((2, 3), backend=backend, random_state=0).fit(network)
    except RuntimeError as error:
        print(f"{backend}: {error}")
        continue
    error = coblock.metrics.hamming_error(columns, model.column_labels_)
    print(f"{backend}: {time.perf_counter() - began:.2f} s, {error:.1%} of the columns misplaced")

# %%
# K-means ran on the points on the left. The communities differ from layer to layer, as the table on
# the right shows for the first.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
coblock.plot.embedding(model, "columns", ax=left)
coblock.plot.blocks(network, model, 0, ax=right)
plt.show()
