"""A fit on the simulated device, of a network that is smaller by a factor, scaled up again."""

import importlib
from contextlib import ExitStack, contextmanager
from unittest import mock

from bench.gpu import host, timings
from bench.gpu.prices import FULL_GRID, Ledger
from bench.workloads import Workload
from coblock._backends import get_backend
from coblock._backends.cuda import counting, holding, launch, staging
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.strips import Strip
from coblock._base.progress import listening
from coblock._blockmodel.search import screening
from coblock._network.network import bare
from tests.backends.cuda import simulator

FULL_SIZE = Workload(10**6, 10**6, 20, 3e8, (4, 6))
_SIZES = [
    (Device, "batch_edges"),
    (holding, "BAND_EDGES"),
    (launch, "STEPS_PER_LAUNCH"),
    (staging, "BUFFER_BYTES"),
]
_GROWING = "uploaded", "downloaded", "copied", "sorted", "touched", "requested"
_CALLS = "launches", "library calls", "uploads", "downloads"


def drawn(scale):
    """Both sides' labels, and a network with as many edges for each node."""
    n = FULL_SIZE.n_rows // scale
    workload = FULL_SIZE._replace(n_rows=n, n_columns=n, n_edges=FULL_SIZE.n_edges / scale)
    return timings.drawn(workload)


@contextmanager
def shrunk(scale):
    """Batches shrink with the network, so that the calls are those of the full size."""
    get_backend("cupy")
    with ExitStack() as stack:
        for owner, name in _SIZES:
            size = getattr(owner, name) // scale // 64 * 64
            stack.enter_context(mock.patch.object(owner, name, size))
        yield


def seconds_a_call(model, network, scale):
    """The host's measured CPU time in a replayed fit, over its calls of the device.

    That covers Python, CuPy and the algebra on small tables.
    """
    with shrunk(scale):
        model.fit(bare(network))  # which imports, and compiles
        before = simulator.counts()
        _, seconds = simulator.host_seconds(lambda: model.fit(bare(network)))
    return 2 * seconds / sum((simulator.counts() - before)[name] for name in _CALLS)


def _stage_of(announced):
    return announced.partition(":")[0].partition(" ")[0]


class Scaler:
    """Multiplies what grows with the network: amounts of at least a byte for each node.

    Samples have one size for all networks, so the work on them stays as it is.
    """

    def __init__(self, network, scale, call_seconds):
        self.ledger = Ledger()
        self._n_nodes, self._n_edges, self._scale = network.shape[1], network.n_edges, scale
        self._call_seconds = call_seconds
        self._caller = ""  # the last function above the back ends and the scaling that has run

    def hear(self, name, amount):
        self._add({name: amount, "calls": name in _CALLS})

    def hear_launch(self, variant, n_blocks, traffic):
        is_second_step = variant.startswith("fold")  # over blocks' totals, and not over nodes
        is_large = traffic.touched >= 4 * self._n_nodes and not is_second_step
        n_blocks *= self._scale
        narrow = is_large and n_blocks < FULL_GRID
        self._add(
            {"launches": 1, "calls": 1, "blocks": n_blocks, "narrow": narrow, **traffic._asdict()}
        )

    def allocated(self, n_bytes, code):
        if "_backends" not in code.co_filename and "scaling" not in code.co_filename:
            self._caller = f"{code.co_filename}:{code.co_name}"
        is_subsample = "preprocessing" in self._caller or "degree_null" in self._caller
        is_subsample &= ":draw" not in self._caller
        if n_bytes >= self._n_nodes:
            self.ledger.add({"host work": n_bytes * (self._scale - 1) * (not is_subsample)})

    def counting(self, owner, method, name, edges_of):
        """A patch that counts the edges which a method goes through, in whole passes."""
        original = getattr(owner, method)

        def counted(*arguments, **options):
            self.ledger.add({name: edges_of(*arguments) / self._n_edges})
            return original(*arguments, **options)

        return mock.patch.object(owner, method, counted)

    @contextmanager
    def unscaled(self):
        before, self._scale = self._scale, 1
        yield
        self._scale = before

    def _add(self, amounts):
        for name in _GROWING:
            if amounts.get(name, 0) >= self._n_nodes:
                amounts[name] *= self._scale
        self.ledger.add({**amounts, "measured seconds": self._call_seconds * amounts["calls"]})


def traced(model, network, scale, call_seconds):
    """The `Ledger` of a first fit. `call_seconds` comes from `seconds_a_call`."""
    scaler = Scaler(network, scale, call_seconds)
    emulation = importlib.import_module("tests.backends.cuda.emulation").Emulation()
    emulation.mode, emulation.is_alone, emulation.listener = "counted", True, scaler.hear_launch
    with ExitStack() as stack:
        for context in (
            shrunk(scale),
            emulation,
            simulator.listening(scaler.hear),
            *(
                mock.patch.object(screening, name, scaler.unscaled()(getattr(screening, name)))
                for name in ("_sampled", "_splits")
            ),
            scaler.counting(counting, "transposed", "preparations", lambda _, g: g.n_edges),
            scaler.counting(Strip, "each_edge", "passes", lambda strip, *_: strip.groups.n_edges),
            scaler.counting(Strip, "gather", "passes", _edges_gathered),
            listening(lambda announced: setattr(scaler.ledger, "stage", _stage_of(announced))),
            host.allocations(scaler.allocated),
        ):
            stack.enter_context(context)
        model.fit(bare(network))
    return scaler.ledger


def _edges_gathered(strip, block, *_):
    return 0 if block is None else strip.groups.n_edges
