"""What first fits cost NVRTC and the host on the simulated device, beside an earlier release.

Each version runs in a process of its own, which starts with CuPy's cache empty. Their fits take
turns. The host's time is its CPU time without the simulator's, as `host_seconds` measures it.
"""

import argparse
import os
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context

import pandas as pd

from bench.release import ROOT, Release
from tests.backends.cuda import simulator

NETWORKS = {
    "small": (2500, 20, 0.02),
    "large": (20_000, 20, 0.005),
    "200 layers": (2500, 200, 0.02),
}
"""The nodes of each side, the layers, and rho."""

MODELS = {"NcDSoS": (4, 6), "CoBlock": "auto"}


def _start(source, cache):
    simulator.install()
    simulator.settings().n_devices = 1
    os.environ["CUPY_CACHE_DIR"] = cache
    sys.path.insert(0, source)
    from coblock._backends.cuda import bands

    bands.THICK = 1  # release 0.3.0 then treats layers as it does those of a large network


def _fit(name, size):
    import coblock

    n, n_layers, rho = size
    options = {"backend": "native", "random_state": 0}
    twins = [coblock.make_network(n, n, n_layers, (4, 6), rho, **options)[0] for _ in range(2)]
    model = getattr(coblock, name)(MODELS[name], backend="cupy", random_state=0)
    coblock._backends.get_backend("cupy")
    before = simulator.counts()
    live, replayed = simulator.host_seconds(lambda: model.fit(twins.pop()))
    counts = simulator.counts() - before
    return {
        "launches": counts["launches"] / 2,
        "waits": (counts["waits"] + counts["event waits"]) / 2,
        "host ms": 1e3 * live,
        "replayed": 1e3 * replayed,
    }


def _compiled():
    seconds = [module.seconds for module in simulator.compilations]
    return f"{len(seconds)} modules in {sum(seconds):.1f} s, the first in {seconds[0]:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--network", choices=NETWORKS, action="append", help="by default, all but the last"
    )
    options = parser.parse_args()
    Release().close()  # which unpacks its source
    with ExitStack() as stack:
        pools = {}
        for version, source in ((Release.name, Release.source), ("this one", ROOT / "src")):
            given = str(source), stack.enter_context(tempfile.TemporaryDirectory())
            pools[version] = ProcessPoolExecutor(1, get_context("spawn"), _start, given)
            stack.enter_context(pools[version])
        for version, pool in pools.items():
            for name in MODELS:
                pool.submit(_fit, name, NETWORKS["small"]).result()
            print(version, "compiles", pool.submit(_compiled).result())
        for network in options.network or list(NETWORKS)[:-1]:
            for name in MODELS:
                _compare(pools, name, network, options.rounds)


def _compare(pools, name, network, n_rounds):
    runs = {version: [] for version in pools}
    for _ in range(n_rounds):
        for version, pool in pools.items():
            runs[version].append(pool.submit(_fit, name, NETWORKS[network]).result())
    earlier, today = runs.values()
    table = {version: pd.DataFrame(found).median().round() for version, found in runs.items()}
    table["ratio"] = {
        key: statistics.median(new[key] / old[key] for old, new in zip(earlier, today, strict=True))
        for key in today[0]
    }
    print(
        f"\n{name} on the network {network!r}\n{pd.DataFrame(table).round(2).to_string()}",
        flush=True,
    )


if __name__ == "__main__":
    main()
