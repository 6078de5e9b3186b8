"""Show saved benchmark results: `python -m bench.report [--plot] RESULTS.json...`."""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "scaling.png"
COLOURS = {"numpy": "#D55E00", "native": "#0072B2", "cupy": "#009E73"}
LINES = {
    "product": ("one product", "s:"),
    "fit": ("NcDSoS", "o--"),
    "default_fit": ("CoBlock()", "D-"),
}


def load(paths):
    """The machine, and the benchmarks by name. A later file replaces an earlier one's."""
    runs = [json.loads(path.read_text()) for path in paths]
    return runs[-1]["machine_info"], {b["name"]: b for run in runs for b in run["benchmarks"]}


def stage_table(benchmarks):
    return pd.DataFrame(
        {"stage": b["group"], "seconds": b["stats"]["median"], **b["extra_info"]}
        for b in benchmarks.values()
        if "axis" in b["extra_info"]
    )


def print_tables(benchmarks):
    if len(stages := stage_table(benchmarks)):
        stages["ns per edge"] = 1e9 / stages["edges_per_second"]
        table = stages.pivot_table("ns per edge", ["axis", "value", "backend"], "stage", sort=False)
        print("Nanoseconds per edge", table.round(1).to_string(na_rep=""), sep="\n")
    for name, benchmark in benchmarks.items():
        if "axis" not in (info := dict(benchmark["extra_info"])):
            peers = info.pop("peers")
            facts = ", ".join(
                f"{key} {value:.4g}" for key, value in info.items() if key != "backend"
            )
            print(f"\n{name.removeprefix('test_')}: {benchmark['stats']['median']:.3g} s; {facts}")
            for peer, found in peers.items():
                error = "" if found["error"] is None else f", error {found['error']:.6g}"
                print(
                    f"  {peer}: {found['seconds']:.3g} s, {found['ratio']:.2f} times as long{error}"
                )


def plot(benchmarks, hardware):
    stages = stage_table(benchmarks)
    figure, pair = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    labels = {"n": "nodes a side (50 edges a node)", "L": "layers (50,000 edges a layer)"}
    for axes, (axis, label) in zip(pair, labels.items(), strict=True):
        for stage, (title, line) in LINES.items():
            chosen = stages[(stages["axis"] == axis) & (stages["stage"] == stage)].sort_values(
                "value"
            )
            for backend, table in chosen.groupby("backend"):
                axes.loglog(
                    table["value"],
                    table["edges_per_second"],
                    line,
                    color=COLOURS[backend],
                    label=f"{title}, {backend}",
                )
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    pair[0].set_ylabel("edges per second")
    figure.legend(*pair[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(f"Throughput on {hardware}", fontsize=11)
    figure.savefig(FIGURE, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="+", type=Path)
    parser.add_argument("--plot", action="store_true", help="draw throughput against n and L")
    arguments = parser.parse_args()
    machine, benchmarks = load(arguments.results)
    hardware = f"{machine['cpu']['count']} cores of {machine['cpu']['brand_raw']}"
    hardware += f" and {machine['gpu']}" if machine["gpu"] else ""
    print(hardware)
    print_tables(benchmarks)
    if arguments.plot:
        plot(benchmarks, hardware)


if __name__ == "__main__":
    main()
