"""
A study, with its check and its figure
======================================

Animals are trapped on 24 plots for 20 years. Half of the plots are fenced against the large
species, and a newcomer spreads from the twelfth year on. coblock is told neither.
"""

import tempfile
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import coblock

rng = np.random.default_rng(0)
plots = pd.DataFrame(
    {"plot": [f"plot {i + 1}" for i in range(24)], "treatment": ["open", "fenced"] * 12}
)
large = ["banner-tailed kangaroo rat", "Merriam's kangaroo rat", "Ord's kangaroo rat", "woodrat"]
small = ["cactus mouse", "deer mouse", "harvest mouse", "pygmy mouse", "silky pocket mouse"]
species = [*large, *small, "Bailey's pocket mouse", "desert pocket mouse"]
is_fenced = (plots["treatment"] == "fenced").to_numpy()[:, None]
rates = np.where(is_fenced, [0.1] * 4 + [2] * 5 + [2] * 2, [5] * 4 + [0.6] * 5 + [4] * 2)
rates = rates * rng.gamma(4, 1 / 4, len(species)) * rng.gamma(20, 1 / 20, rates.shape)
spread = np.where((np.arange(20)[:, None, None] < 11) & (np.arange(11) >= 9), 0.05, 1)
axes = {"year": range(2001, 2021), "plot": plots["plot"], "species": species}
captures = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
captures["animals"] = rng.poisson(rates * spread).ravel()

# %%
# The verdict comes from the check, which refits the model without some pairs of plot and species.

network = coblock.read(captures, layer="year", row="plot", column="species", weight="animals")
model = coblock.CoBlock(random_state=0).fit(network)
summary = model.summary(row_attributes=plots)
print(summary)

# %%
# The years fall into two groups.

pd.Series(network.layer_names).groupby(model.layer_labels_).agg(["min", "max"])

# %%
# Journals ask for text that stays text, which these two settings of matplotlib give.

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
coblock.plot.layer(network, model, ax=left)
coblock.plot.activity(network, model, "columns", ax=right)
as_text = {"pdf.fonttype": 42, "svg.fonttype": "none"}
with plt.rc_context(as_text), tempfile.TemporaryDirectory() as folder:
    figure.savefig(Path(folder, "figure.pdf"))
plt.show()

# %%
# The paragraph for the methods has the settings, the check, the versions and the references.

print(textwrap.fill(summary.methods, 90))
