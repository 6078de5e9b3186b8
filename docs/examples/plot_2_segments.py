"""
Customer segments, month by month
=================================

A grocer's log is cut into segments, which are named by the aisles that they buy from. A month
later, the model starts from those segments, and says what has changed.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import coblock

rng = np.random.default_rng(0)
aisles = np.array(["baby food", "pet food", "wine", "barbecue", "vegan", "bread", "milk", "fruit"])
products = pd.DataFrame({"product": 84_000 + np.arange(160), "aisle": aisles.repeat(20)})
products["name"] = [f"{aisle} no. {i % 20 + 1}" for i, aisle in enumerate(products["aisle"])]


def purchases(month, favourites):
    """Each household buys from its favourite aisle, and from all others. Barbecues need summer."""
    visits = rng.poisson(np.where(favourites == 3, 2 + 3 * month, 12))
    households = np.arange(len(favourites)).repeat(visits)
    is_favourite = rng.random(len(households)) < 0.5
    aisle = np.where(is_favourite, favourites[households], rng.integers(8, size=len(households)))
    bought = 84_000 + 20 * aisle + rng.integers(20, size=len(households))
    return pd.DataFrame({"month": f"2025-{month:02}", "household": households, "product": bought})


favourites = rng.choice(4, 1200, p=[0.2, 0.3, 0.3, 0.2])
log = pd.concat([purchases(month, favourites) for month in range(1, 7)])

# %%
# The table of products only describes the segments. It has no part in finding them.

network = coblock.read(log, layer="month", row="household", column="product")
model = coblock.CoBlock(warm_start=True, random_state=0).fit(network)
summary = model.summary(column_attributes=products)
summary

# %%
# The same is there as frames, and as a page to hand on.

folder = tempfile.TemporaryDirectory()
summary.to_html(Path(folder.name, "segments.html"))
summary.markers.query("side == 'row' and kind == 'neighbour attribute'").round(2)

# %%
# One segment is far busier in summer.

coblock.plot.activity(network, model)
plt.show()

# %%
# In July, a third of the households with babies turn to wine, and 200 vegan households arrive. The
# new frame is read as the first one was, and the segments keep their numbers.

favourites[(favourites == 0) & (rng.random(1200) < 1 / 3)] = 2
july = purchases(7, np.append(favourites, [4] * 200))
changes = model.fit(july).summary().changes.query("side == 'row'")
folder.cleanup()
changes.assign(came=changes["came"].map(len), went=changes["went"].map(len))
