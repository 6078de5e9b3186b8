"""A fit on the stand-in for CuPy, of a network that is smaller by a factor, scaled up again."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import coblock
from bench.gpu import host
from bench.gpu.prices import FULL_GRID, Ledger
from bench.workloads import Workload, parameters
from coblock._backends.cuda import bands, holding, launch, staging
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.strips import Strip
from coblock._base.progress import listening
from coblock._stages import embedding
from tests.backends.cuda import stand_in

FULL_SIZE = Workload(10**6, 10**6, 20, 3e8, (4, 6))
_SIZES = [
    (Device, "batch_edges"),
    (Device, "staged_bytes"),
    (bands, "THICK"),
    (bands, "BAND_EDGES"),
    (launch, "STEPS_PER_LAUNCH"),
    (staging, "BUFFER_BYTES"),
]
_BYTES = "uploaded", "downloaded", "touched", "requested", "host work"


def drawn(scale):
    """Both sides' labels, and a network with as many edges for each node."""
    n = FULL_SIZE.n_rows // scale
    workload = FULL_SIZE._replace(n_rows=n, n_columns=n, n_edges=FULL_SIZE.n_edges / scale)
    true, thetas, blocks = parameters(workload, np.random.default_rng(0))
    return true, coblock.sample(*true, blocks, *thetas, backend="native", random_state=0)


class Scaler:
    """Multiplies what grows with the network: amounts of at least a byte for each node.

    The subsample for the dispersions has one size for all networks, so its work stays as it is.
    """

    def __init__(self, network, scale):
        self.ledger = Ledger()
        self._n_nodes, self._n_edges, self._scale = network.shape[1], network.n_edges, scale
        self._pinned = 0
        self._caller = ""  # the last function above the back ends that has run

    def hear(self, operation, **amounts):
        is_large = amounts.get("touched", 0) >= 4 * self._n_nodes
        for name in _BYTES:
            is_fixed = self._caller.endswith("subsample.py:fetch") and name in (
                "uploaded",
                "downloaded",
            )
            if amounts.get(name, 0) >= self._n_nodes and not is_fixed:
                amounts[name] *= self._scale
        if "launches" in amounts or amounts.get("reduced", 0) >= self._n_nodes:
            is_grown = "launches" in amounts or amounts["blocks"] > 2
            amounts["blocks"] *= self._scale if is_grown else 1
            is_second_step = operation == "launch fold"  # over blocks' totals, and not over nodes
            amounts["narrow"] = is_large and amounts["blocks"] < FULL_GRID and not is_second_step
        if operation == "asarray" and amounts["uploaded"] > self._pinned:
            amounts["pinned"] = self._pinned = 1 << (amounts["uploaded"] - 1).bit_length()
        amounts["sorted"] = amounts.get("sorted", 0) / self._n_edges
        self.ledger.add(operation, {**amounts, "calls": 1})

    def allocated(self, n_bytes, code):
        if "_backends" not in code.co_filename:
            self._caller = f"{code.co_filename}:{code.co_name}"
        is_subsample = "preprocessing" in self._caller and ":draw" not in self._caller
        if n_bytes >= self._n_nodes:
            self.ledger.add("host", {"host work": n_bytes * (1 if is_subsample else self._scale)})

    def counting(self, owner, method, name, edges_of):
        """A patch that counts the edges which a method goes through, in whole passes."""
        original = getattr(owner, method)

        def counted(*arguments, **options):
            self.ledger.add(name, {name: edges_of(*arguments) / self._n_edges})
            return original(*arguments, **options)

        return mock.patch.object(owner, method, counted)

    @contextmanager
    def stage(self, name):
        before, self.ledger.stage = self.ledger.stage, name
        yield
        self.ledger.stage = before


def traced(model, network, scale):
    """The `Ledger` of a first fit. Sizes of batches shrink too, so that the calls are the same."""
    scaler, for_labels = Scaler(network, scale), embedding._for_labels
    scaler.ledger.add("pin", {"pinned": 2 * staging.BUFFER_BYTES})
    with stand_in.installed() as emulated, ExitStack() as stack:
        emulated.mode, emulated.listener = "counted", scaler.hear
        for context in (
            *(mock.patch.object(o, name, getattr(o, name) // scale // 8 * 8) for o, name in _SIZES),
            mock.patch.object(embedding, "_for_labels", lambda n, w: for_labels(n * scale, w)),
            mock.patch.object(holding, "hold", scaler.stage("preparing the edges")(holding.hold)),
            scaler.counting(CudaBackend, "transpose", "preparations", lambda _, g: g.n_edges),
            scaler.counting(Strip, "each_edge", "passes", lambda own, *_: own.groups.n_edges),
            scaler.counting(Strip, "gather", "passes", _edges_gathered),
            listening(lambda stage: setattr(scaler.ledger, "stage", stage.partition(":")[0])),
            host.allocations(scaler.allocated),
        ):
            stack.enter_context(context)
        model.set_params(backend="cupy").fit(network)
    return scaler.ledger


def _edges_gathered(strip, block, *_):
    return 0 if block is None else strip.groups.n_edges
