"""CoBlock's accuracy: `python -m bench.accuracy`, or with the names of some studies."""

import sys
import time
import warnings
from collections import defaultdict
from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd
from sklearn.decomposition import NMF
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, StandardScaler

import coblock
from bench import claims, peers, planted
from bench.links import aucs
from bench.real import LABELLED, MULTILAYER, MULTIPLEX, load
from coblock import metrics
from tests.blockmodel import cases
from tests.models import HARDER, PAPER_POINTS, calibration_error, draw, null_network, paper_point
from tests.reference import labels_of, worse_error

LEAST_SECONDS = 0.1  # that Louvain is counted as taking


def fit(network, k, seed, estimator=coblock.CoBlock):
    return estimator(k, random_state=seed).fit(network)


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


def row_labels(real, seed, *, is_given, estimator=coblock.CoBlock):
    return fit(real.network(), real.k if is_given else "auto", seed, estimator).row_labels_


METHODS = {
    "K given": partial(row_labels, is_given=True),
    "spectral recipe": peers.spectral_recipe,
    "summed recipe": peers.summed_recipe,
    "NcDSoS": partial(row_labels, is_given=True, estimator=coblock.NcDSoS),
    "auto": partial(row_labels, is_given=False),
    **peers.WITHOUT_K,
}


def compared(real, methods=METHODS):
    """Each method's means over three seeds, taken in turn, and how far `"auto"`'s seeds agree."""
    scores, seconds, chosen = defaultdict(list), defaultdict(list), []
    for seed, name in product(range(3), methods):
        began = time.perf_counter()
        labels = METHODS[name](real, seed)
        seconds[name].append(time.perf_counter() - began)
        if real.k:
            scores[name].append(real.nmi(labels))
            scores[f"{name}, AMI"].append(real.ami(labels))
        if name == "auto":
            chosen.append(labels)
    seconds = {name: np.mean(values) for name, values in seconds.items()}
    return {name: np.mean(values) for name, values in scores.items()} | {
        "fewest K": min(labels.max() + 1 for labels in chosen),
        "most K": max(labels.max() + 1 for labels in chosen),
        "ARI of seeds": np.mean([metrics.ari(*pair) for pair in combinations(chosen, 2)]),
        "auto, s": seconds["auto"],
        **{f"{name}, s": seconds[name] for name in peers.WITHOUT_K},
        "K given over auto": seconds.get("K given", np.nan) / seconds["auto"],
        "ratio": seconds["auto"] / max(seconds["Louvain"], LEAST_SECONDS),
    }


def multilayer():
    """NMI and AMI with the rows' labels. The mean of the ratios of times is geometric."""
    compared(load("bike_share"))  # so that imports are not timed
    for name in MULTILAYER:
        yield name, compared(load(name))


def labelled():
    """NMI with the rows' labels. The mean of the ratios of times is geometric."""
    compared(load("aucs"))  # so that imports are not timed
    for name in LABELLED:
        yield name, compared(load(name))


def taobao():
    """400,000 edges without labels."""
    yield "taobao", compared(load("taobao"), ["auto", *peers.WITHOUT_K])


def multiplex():
    """NMI with the rows' labels, without weights."""
    for name in MULTIPLEX:
        yield name, compared(load(name).binarized())


def ordinary(n_seeds=5):
    """The share of seeds on which each network off the model gets its right answer."""
    large = {
        "thin, a million nodes": partial(cases.thin, n=10**6, n_clusters=2),
        "thin with layer weights, 410,000 nodes": partial(cases.thin_with_layer_weights, n=410_000),
    }
    for name, case in (cases.CASES | large).items():
        outcomes = []
        for seed in range(n_seeds):
            network, arguments, true = case(np.random.default_rng(seed))
            model = coblock.CoBlock(random_state=seed, **arguments).fit(network)
            outcomes.append(cases.is_right(true, model.row_labels_))
        yield name, {"right": np.mean(outcomes)}


def large(n_seeds=5):
    """The planted networks at full size: the least AMI, and the range of the rows' K."""
    for name, kind in planted.LARGE.items():
        found = [_found(planted.draw(kind, seed), seed) for seed in range(n_seeds)]
        amis, counts = np.transpose(found)
        yield name, {"least AMI": amis.min(), "fewest K": counts.min(), "most K": counts.max()}


def sizes():
    """AMI and K at one mean degree, by the number of rows."""
    for name, kind in (planted.LARGE | {"hidden": planted.HIDDEN}).items():
        depth, found = 2 if name == "hidden" else 1, {}
        for n in (10**4, 10**5, 10**6):
            found[f"AMI, {n:,}"], found[f"K, {n:,}"] = _found(
                planted.draw(kind.resized(n), 0, depth)
            )
        yield name, found


def alike(n_seeds=4):
    """The least AMI from the layers less that from their sum, by the share of edges inside."""
    for n_layers in (2, 5, 12, 30, 100):
        gains = defaultdict(list)
        for inside, seed in product((0.13, 0.145, 0.16, 0.2, 0.4), range(n_seeds)):
            real = planted.draw(
                planted.ALIKE._replace(n_layers=n_layers, reach=(1 - inside, inside)), seed
            )
            summed = real._replace(layers=[sum(real.layers)])
            gains[inside].append(_found(real, seed)[0] - _found(summed, seed)[0])
        yield f"{n_layers} layers", {inside: min(own) for inside, own in gains.items()}


def _found(real, seed=0):
    labels = row_labels(real, seed, is_given=False)
    return real.ami(labels), labels.max() + 1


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
    """NMI with the true K over three seeds, with and without the weights."""
    for name in LABELLED + MULTIPLEX:
        if (real := load(name)).network().weighted:
            versions = {"dropped": real.binarized(), "rescaled": real}
            yield (
                name,
                {
                    title: np.mean([own.nmi(METHODS["K given"](own, seed)) for seed in range(3)])
                    for title, own in versions.items()
                },
            )


def side_information(n_seeds=5):
    """Cora's topics with K given and chosen. Accuracy is on the papers that are not known."""
    real = load("cora_multi")
    citations, words = (layer[:, np.flatnonzero(layer.sum(0))] for layer in real.layers)
    noise = np.random.default_rng(0).normal(size=(len(real.truth), 20)) * 1e6
    inputs = {
        "citations": (citations, None),
        "words": (words, None),
        "citations, with noise as attributes": (citations, noise),
        "citations, with words as attributes": (citations, words),
        "both as layers": (real.layers, None),
    }
    for name, (network, attributes) in inputs.items():
        scores = defaultdict(list)
        for seed, k in product(range(n_seeds), (real.k, "auto")):
            model = coblock.CoBlock(k, random_state=seed)
            labels = model.fit_predict(network, row_attributes=attributes)
            scores[f"NMI, K = {k}"].append(real.nmi(labels))
            if k == real.k:
                rest = np.random.default_rng(seed).permutation(len(labels)) >= len(labels) // 10
                scores["accuracy"].append(1 - metrics.hamming_error(real.truth[rest], labels[rest]))
                known = np.where(rest, -1, real.truth)
                labels = model.fit_predict(network, known_rows=known, row_attributes=attributes)
                scores["with 10% known"].append((labels == real.truth)[rest].mean())
        yield name, {title: np.mean(values) for title, values in scores.items()}


def links(n_seeds=3):
    """AUC of a held-out tenth of the edges against as many empty cells, without weights."""
    for name in ("alpine_pollinators", "taobao", "europe_routes", "congress_twitter", "aucs"):
        yield name, pd.DataFrame(aucs(load(name), seed) for seed in range(n_seeds)).mean()


def recommendations(n=10, n_rows=300):
    """`recommend` beside scoring every cell: the share of its columns that are among the best."""
    for name in ("taobao", "ng20", "pubmed", "cora_multi", "gut_coabundance", "europe_routes"):
        real = load(name).binarized()
        layer = (sum(real.layers) > 0) * 1.0
        model = fit(real._replace(layers=[layer]).network(), "auto", 0)
        rows = np.random.default_rng(0).choice(layer.shape[0], n_rows, replace=False)
        chances = model.predict_edges(0, rows[:, None], model.column_names_) * (
            layer[rows].toarray() == 0
        )
        found = model.recommend(n, rows=rows)["probability"].to_numpy().reshape(-1, n)
        best = np.sort(chances)[:, -n:]
        yield (
            name,
            {
                "among the best": np.mean(found >= (1 - 1e-9) * best[:, :1]),
                "least of the best sum": np.min(found.sum(1) / best.sum(1)),
            },
        )


def newsgroups(n_seeds=3, k=20):
    """Accuracy of logistic regression on 20 Newsgroups from K features, on a held-out third."""
    real = load("ng20")
    [counts], topics = real.layers, real.truth
    steps = {
        "CoBlock.transform": lambda seed: [coblock.CoBlock((k, "auto"), random_state=seed)],
        "NMF of counts, KL": lambda seed: [
            NMF(k, beta_loss="kullback-leibler", solver="mu", random_state=seed),
            Normalizer("l1"),
        ],
        "NMF of tf-idf": lambda seed: [
            TfidfTransformer(),
            NMF(k, random_state=seed),
            Normalizer("l1"),
        ],
        "NMF of tf-idf, KL": lambda seed: [
            TfidfTransformer(),
            NMF(k, beta_loss="kullback-leibler", solver="mu", random_state=seed),
            Normalizer("l1"),
        ],
    }
    scores = defaultdict(list)
    for seed, name in product(range(n_seeds), steps):
        train, test = train_test_split(np.arange(len(topics)), test_size=1 / 3, random_state=seed)
        pipeline = make_pipeline(
            *steps[name](seed), StandardScaler(), LogisticRegression(max_iter=1000)
        )
        began = time.perf_counter()
        accuracy = pipeline.fit(counts[train], topics[train]).score(counts[test], topics[test])
        scores[name].append({"accuracy": accuracy, "seconds": time.perf_counter() - began})
    return [(name, pd.DataFrame(runs).mean()) for name, runs in scores.items()]


def main():
    warnings.simplefilter("ignore")
    real = multilayer, labelled, taobao, multiplex, weights, side_information, links
    real += recommendations, newsgroups
    for study in (*real, limit, auto, calibration, ordinary, large, sizes, alike, *claims.STUDIES):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table = pd.DataFrame(dict(study())).T.astype(float)
            means = table.mean()
            if "ratio" in table:
                means["ratio"] = np.exp(np.log(table["ratio"]).mean())
            table.loc["mean"] = means
            print(
                f"{study.__name__}: {study.__doc__}",
                table.round(3).to_string(),
                "",
                sep="\n",
                flush=True,
            )


if __name__ == "__main__":
    main()
