"""The real networks that COBLOCK_DATA names, as SciPy layers for coblock and its peers alike."""

import functools
import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.metrics import adjusted_mutual_info_score

import coblock
from docs.demo import airline_of, load_flights

LABELLED = [
    "aucs", "classic3", "cora_multi", "email_eu", "imdb", "ng20",
    "polblogs", "politics_uk", "pubmed", "school", "sources3", "zeisel",
]  # fmt: skip
MULTILAYER = [
    "alpine_pollinators", "bike_share", "chilean_shore", "codex", "congress_twitter",
    "europe_routes", "fleas", "freebase", "gut_coabundance", "house", "infant_microbiome",
    "personality", "portal_rodents", "reuters_languages", "senate", "us_airports", "world_football",
]  # fmt: skip
MULTIPLEX = [
    "vickers", "lazega_2571", "celegans", "ckm_physicians",
    "twitter_olympics", "alyawarra_kinship", "un_votes", "flights",
]  # fmt: skip


class Real(NamedTuple):
    layers: list
    kind: str  # "bipartite", "directed" or "undirected"
    truth: np.ndarray  # the rows' labels, −1 where there is none

    @property
    def k(self):
        return int(self.truth.max()) + 1

    def network(self):
        return coblock.Network.from_layers(self.layers, directed=self.kind != "bipartite")

    def binarized(self):
        return self._replace(layers=[(layer > 0) * 1.0 for layer in self.layers])

    def nmi(self, labels):
        known = self.truth >= 0
        return coblock.metrics.nmi(self.truth[known], labels[known])

    def ami(self, labels):
        known = self.truth >= 0
        return adjusted_mutual_info_score(self.truth[known], labels[known])


@functools.cache
def load(name):
    if name == "flights":
        flights = load_flights()
        edges = flights.rename(columns={"month": "layer", "tailnum": "source", "dest": "target"})
        return _arrays(edges, airline_of(flights, flights["tailnum"].unique()), "bipartite")
    shelf = "labelled" if name in LABELLED else "multilayer" if name in MULTILAYER else ""
    folder = Path(os.environ["COBLOCK_DATA"], shelf, name)
    kind = "bipartite" if name in ("un_votes", "taobao") else "directed"
    if shelf:
        kind = json.loads((folder / "about.json").read_text())["kind"]
    truth = pd.Series()
    if (folder / "truth.csv").exists():
        truth = _read(folder / "truth.csv").set_index("node")["label"]
    return _arrays(_read(next(folder.glob("edges.csv*"))), truth, kind)


def _read(path):
    return pd.read_csv(path, keep_default_na=False, na_values=[""])  # "NA" may be a name


def _arrays(edges, truth, kind):
    """The rows are shuffled, because the order of their ids can give the labels away."""
    ends = edges["source"] if kind == "bipartite" else pd.concat([edges["source"], edges["target"]])
    rows = pd.Index(np.random.default_rng(0).permutation(np.array(ends.unique(), object)))
    columns = pd.Index(edges["target"].unique()) if kind == "bipartite" else rows
    edges = edges.assign(
        row=rows.get_indexer(edges["source"]).astype(np.int32),
        column=columns.get_indexer(edges["target"]).astype(np.int32),
        weight=edges.get("weight", 1.0),
    )
    layers = [
        sp.csr_array(
            (own["weight"].astype(float), (own["row"], own["column"])), (len(rows), len(columns))
        )
        for _, own in edges.groupby("layer")
    ]
    return Real(layers, kind, pd.factorize(truth.reindex(rows))[0])
