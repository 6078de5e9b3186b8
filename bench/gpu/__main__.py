"""`python -m bench.gpu [--scale N]`."""

import argparse

import pandas as pd

import coblock
from bench.gpu import sass, trace
from tests.backends.cuda import simulator
from tests.reference import labels_of, worse_error

COLUMNS = {
    "PCIe, MB": lambda c: (c["uploaded"] + c["downloaded"]) / 1e6,
    "touched, GB": lambda c: c["touched"] / 1e9,
    "passes": lambda c: c["passes"],
    "sorts": lambda c: c["sorts"],
    "calls": lambda c: c["calls"],
    "launches": lambda c: c["launches"],
    "narrow": lambda c: c["narrow"],
    "waits": lambda c: c["waits"],
    "measured host ms": lambda c: 1e3 * c["measured seconds"],
    "host, MB": lambda c: c["host work"] / 1e6,
    "all host ms": lambda c: c["host ms"],
    "estimated ms": lambda c: c["ms"],
    "with no cache": lambda c: c["ms, no cache"],
}


def main():
    parser = argparse.ArgumentParser(description=trace.__doc__)
    parser.add_argument("--scale", type=int, default=50, help="the factor; a smaller one is slower")
    scale = parser.parse_args().scale
    simulator.install()
    simulator.settings().n_devices = 1
    print(f"ESTIMATES for {trace.FULL_SIZE} on an RTX 4090. Nothing here was timed on a GPU.")
    k = trace.FULL_SIZE.k
    for estimator, n_clusters in (
        (coblock.NcDSoS, k),
        (coblock.CoBlock, k),
        (coblock.CoBlock, "auto"),
    ):
        true, network = trace.drawn(scale)
        model = estimator(n_clusters, backend="cupy", random_state=0)
        ledger = trace.traced(model, network, scale, trace.seconds_a_call(model, network, scale))
        stages = {**ledger.stages, "total": ledger.total}
        table = {
            name: {s: of(counts) for s, counts in stages.items()} for name, of in COLUMNS.items()
        }
        error = worse_error(true, labels_of(model))
        name = f"{estimator.__name__}({n_clusters})"
        print(f"\n{name}, traced at 1/{scale} of that size, with error {error:.4f}")
        print(pd.DataFrame(table).round(1).to_string())

    print("\nHot loops for sm_89: instructions, and loads by their width in bits")
    for name, loops in sass.inner_loops().items():
        vectors = [loop for loop in loops if loop.loads[128] > 1]
        for loop in vectors or sorted(loops, key=lambda loop: -loop.n_instructions)[:1]:
            line = f"{name:<24}{loop.n_instructions:>4}  {dict(loop.loads)}"
            if name.startswith("gather<float") and loop.loads[128]:
                line += f"  {loop.for_an_edge_and_column:.1f} for an edge and column"
            print(line)


if __name__ == "__main__":
    main()
