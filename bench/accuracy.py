"""CoBlock's accuracy: `python -m bench.accuracy [limit] [real] [auto] [calibration] [weights]`."""

import os
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import coblock
from bench import peers
from coblock import metrics
from coblock._estimators.coblock.weights import Tempering
from docs.demo import airline_of, load_flights
from tests.models import HARDER, PAPER_POINTS, calibration_error, draw, null_network, paper_point
from tests.reference import labels_of, worse_error

LABELLED = {
    "Vickers": "vickers",
    "Lazega": "lazega_2571",
    "C. elegans": "celegans",
    "CKM": "ckm_physicians",
    "Olympics": "twitter_olympics",
    "Alyawarra": "alyawarra_kinship",
    "UN votes": "un_votes",
}


def fit(network, k, seed, estimator=coblock.CoBlock):
    return estimator(k, backend="numba", random_state=seed).fit(network)


def limit(n_draws=20):
    """Mean Hamming error beside that of a classifier that knows every parameter."""
    models = {str(point): paper_point(*point) for point in PAPER_POINTS} | HARDER
    for name, model in models.items():
        errors = []
        for seed in range(n_draws):
            drawn = draw(model, seed)
            fits = [fit(drawn.network, model.k, seed, e) for e in (coblock.NcDSoS, coblock.CoBlock)]
            errors.append(
                [worse_error(drawn.true, found) for found in (*map(labels_of, fits), drawn.limit())]
            )
        yield name, dict(zip(("NcDSoS", "CoBlock", "limit"), np.mean(errors, axis=0), strict=True))


def labelled_networks():
    """Each real network with its rows' true labels, NaN where there is none."""
    folder = Path(os.environ["COBLOCK_DATA"])
    for title, name in LABELLED.items():
        network = coblock.read(
            next((folder / name).glob("edges.csv*")), directed=name != "un_votes"
        )
        truth = pd.read_csv(folder / name / "truth.csv", dtype=str, index_col="node")["label"]
        yield title, network, truth.reindex(network.row_names)
    flights = load_flights()
    network = coblock.Network.from_edges(
        flights["month"], flights["tailnum"], flights["dest"], np.ones(len(flights))
    )
    yield "flights", network, airline_of(flights, network.row_names)


def mean_nmi(truth, labelings):
    known = truth.notna().to_numpy()
    return np.mean([metrics.nmi(truth[known], labels[known]) for labels in labelings])


def real():
    """NMI with the rows' labels, with the true K and no weights, over three seeds."""
    for title, network, truth in labelled_networks():
        plain, k = network.binarize(), truth.nunique()
        found = {
            estimator.__name__: [fit(plain, k, seed, estimator).row_labels_ for seed in range(3)]
            for estimator in (coblock.CoBlock, coblock.NcDSoS)
        }
        found["Louvain"] = peers.louvain(
            [plain.layer(index) for index in range(plain.shape[0])], k
        )[:1]
        yield title, {name: mean_nmi(truth, labelings) for name, labelings in found.items()}


def auto(n_draws=20):
    """The share of draws in which "auto" finds the true numbers of communities."""
    for point in ((500, 600, 20, 0.1), (200, 300, 50, 0.1)):
        fits = [
            fit(draw(paper_point(*point), seed).network, "auto", seed) for seed in range(n_draws)
        ]
        yield str(point), {"right": np.mean([model.n_clusters_ == (2, 3) for model in fits])}
    fits = [fit(null_network(seed), "auto", seed) for seed in range(n_draws)]
    yield "no communities", {"right": np.mean([model.n_clusters_ == (1, 1) for model in fits])}


def calibration(n_draws=10):
    """Expected calibration error of both sides, and the error on a held-out fifth of the rows."""
    for point in PAPER_POINTS:
        pairs, errors = [], []
        for seed in range(n_draws):
            drawn, kept = draw(paper_point(*point), seed), point[0] * 4 // 5
            model = fit(drawn.network, (2, 3), seed)
            pairs += zip(
                drawn.true, (model.row_probabilities_, model.column_probabilities_), strict=True
            )
            layers = [drawn.network.layer(index) for index in range(point[2])]
            predicted = fit([a[:kept] for a in layers], (2, 3), seed).predict(
                [a[kept:] for a in layers]
            )
            errors.append(
                [
                    metrics.hamming_error(drawn.true[0][kept:], x)
                    for x in (model.row_labels_[kept:], predicted)
                ]
            )
        fitted, held_out = np.mean(errors, axis=0)
        yield (
            str(point),
            {"calibration error": calibration_error(pairs), "fitted": fitted, "held out": held_out},
        )


def weights():
    """NMI with the true K over three seeds, by what is done with the weights."""
    networks = [found for found in labelled_networks() if found[1].weighted]
    drawn, rng = draw(paper_point(500, 600, 20, 0.1), 0), np.random.default_rng(0)
    layers = [drawn.network.layer(index) for index in range(20)]
    for layer in layers:
        layer.data = 1 + rng.pareto(1.0, layer.nnz)
    networks.append(
        (
            "Pareto weights of no meaning",
            coblock.Network.from_layers(layers),
            pd.Series(drawn.true[0]),
        )
    )
    true = np.arange(200) % 2
    complete = rng.lognormal(0.6 * (true[:, None] == true), 1.5)
    networks.append(
        ("complete; only weights tell", coblock.Network.from_layers(complete), pd.Series(true))
    )
    for title, network, truth in networks:

        def score(network, truth=truth):
            return mean_nmi(
                truth, [fit(network, truth.nunique(), seed).row_labels_ for seed in range(3)]
            )

        with mock.patch.object(Tempering, "of", return_value=Tempering(1e15, 1e15)):  # w itself
            as_counts = score(network)
        yield (
            title,
            {
                "dropped": score(network.binarize()),
                "as counts": as_counts,
                "tempered": score(network),
            },
        )


def main():
    warnings.simplefilter("ignore")
    for study in (limit, real, auto, calibration, weights):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table = pd.DataFrame(dict(study())).T
            print(
                study.__doc__,
                pd.concat([table, table.mean().to_frame("mean").T]).round(3),
                "",
                sep="\n",
                flush=True,
            )


if __name__ == "__main__":
    main()
