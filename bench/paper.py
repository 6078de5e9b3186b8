"""Rerun the paper's three experiments and, given a data folder, its analysis of real networks."""

import argparse
import itertools
import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed

import coblock
from coblock import metrics

METHODS = ["NcDSoS", "DSoG", "NcSoS", "SoG", "NcSum", "Sum"]
# Each metric, with how the two sides' figures become the worse one.
METRICS = {
    "Clustering error": (metrics.clustering_error, max),
    "Hamming error": (metrics.hamming_error, max),
    "NMI": (metrics.nmi, min),
    "ARI": (metrics.ari, min),
}
# What varies, and for each of its values: rows, columns, layers, rho.
EXPERIMENTS = {
    "ρ (200 x 300, L = 50)": {rho / 100: (200, 300, 50, rho / 100) for rho in range(1, 11)},
    "n (L = 20, ρ = 0.1)": {n: (n, n, 20, 0.1) for n in range(50, 501, 50)},
    "L (500 x 600, ρ = 0.1)": {count: (500, 600, count, 0.1) for count in range(5, 51, 5)},
}
REAL = {"Vickers": "vickers", "Lazega": "lazega_2223", "C. elegans": "celegans"}
STYLES = [
    {"color": color, "linestyle": line, "marker": marker, "markersize": 3.5}
    for color, marker in (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"))
    for line in ("-", "--")
]


def fit(method, network, k, seed=0):
    with warnings.catch_warnings(action="ignore"):  # of negative eigenvalues, which the rule keeps
        return getattr(coblock, method)(k, backend="native", random_state=seed).fit(network)


def one_draw(experiment, value, seed):
    *sizes, rho = EXPERIMENTS[experiment][value]
    network, *true = coblock.make_network(*sizes, rho=rho, backend="native", random_state=seed)
    records = []
    for method in METHODS:
        model = fit(method, network, (2, 3), seed)
        found = model.row_labels_, model.column_labels_
        scores = {
            name: worse(map(metric, true, found)) for name, (metric, worse) in METRICS.items()
        }
        records.append({"experiment": experiment, "value": value, "method": method, **scores})
    return records


def simulate(n_draws):
    points = [(name, value) for name, values in EXPERIMENTS.items() for value in values]
    jobs = (delayed(one_draw)(*point, seed) for point in points for seed in range(n_draws))
    records = pd.DataFrame(itertools.chain(*Parallel(n_jobs=-1, verbose=1)(jobs)))
    return records.groupby(["experiment", "value", "method"], sort=False, as_index=False).mean()


def draw_experiments(means):
    figure, grid = plt.subplots(3, 4, figsize=(12, 8), layout="constrained")
    for row, (experiment, table) in zip(grid, means.groupby("experiment", sort=False), strict=True):
        for axes, metric in zip(row, METRICS, strict=True):
            for method, style in zip(METHODS, STYLES, strict=True):
                axes.plot(
                    "value", metric, data=table[table["method"] == method], label=method, **style
                )
            axes.set(xlabel=experiment, ylabel=metric)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    return figure


def draw_real(folder):
    figure, grid = plt.subplots(3, 5, figsize=(17, 10), layout="constrained")
    for row, (title, name) in zip(grid, REAL.items(), strict=True):
        network = coblock.read(folder / name / "edges.csv", directed=True)
        models = {k: fit("NcDSoS", network, k) for k in range(2, 9)}
        scan = pd.DataFrame(
            {
                metric: {
                    k: score(model.row_labels_, model.column_labels_) for k, model in models.items()
                }
                for metric, (score, _) in METRICS.items()
            }
        )
        best = int(scan["ARI"].idxmax())
        print(f"{title}: senders and receivers agree best at K = {best}\n{scan.round(3)}")
        coblock.plot.layer(network, models[best], 0, ax=row[0]).set_title(f"{title}: first layer")
        coblock.plot.degrees(models[best], ax=row[1])
        scan.plot(
            ax=row[2],
            style=["o-", "s--", "^-", "d--"],
            xlabel="K",
            title="Senders against receivers",
        )
        coblock.plot.agreement(
            {method: fit(method, network, best) for method in METHODS}, ax=row[3]
        )
        coblock.plot.network(network, models[best], ax=row[4]).set_title(
            f"Sending communities, K = {best}"
        )
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="0 keeps the saved means")
    parser.add_argument("--data", default=os.environ.get("COBLOCK_DATA"), type=Path)
    arguments, here = parser.parse_args(), Path(__file__).parent
    saved, figures = here / "results" / "paper.csv", here.parent / "docs" / "figures"
    if arguments.draws:
        simulate(arguments.draws).round(4).to_csv(saved, index=False)
    draw_experiments(pd.read_csv(saved)).savefig(figures / "paper-experiments.png", dpi=90)
    if arguments.data:
        draw_real(arguments.data).savefig(figures / "paper-real-data.png", dpi=70)


if __name__ == "__main__":
    main()
