"""The output of `coblock score`: the paper's metrics between two files of labels."""

import operator
from collections.abc import Callable, Iterator

from coblock import metrics
from coblock._base.messages import counted, listed
from coblock._base.types import Side
from coblock._read.context import ReadContext
from coblock._read.nodes.files import read_labels
from coblock._read.options import Options

_SIDES = [side.singular for side in Side]
_WORSE: dict[Callable[..., float], Callable[..., float]] = {
    metrics.clustering_error: max,
    metrics.hamming_error: max,
    metrics.nmi: min,
    metrics.ari: min,
}


def comparison(
    true: str, found: str, side: str, encoding: str | None, tell: Callable[[str], None]
) -> Iterator[str]:
    """The lines of a CSV table. `tell` is told of the nodes that only one file has."""
    expected, given = (
        read_labels(path, side, ReadContext(Options(encoding=encoding))) for path in (true, found)
    )
    scores = {}
    for name in (name for name in _SIDES if name in expected and name in given):
        shared = [node for node in expected[name] if node in given[name]]
        if not shared:
            raise ValueError(
                f"No {name} is in both files: {true} has {listed([*expected[name]], 3)}, and "
                f"{found} has {listed([*given[name]], 3)}. Nodes are matched by name."
            )
        for path, labels in ((true, expected), (found, given)):
            if extra := len(labels[name]) - len(shared):
                tell(f"Left out {counted(extra, name)} that only {path} has.")
        pair = [[labels[name][node] for node in shared] for labels in (expected, given)]
        scores[name] = [len(shared), *(metric(*pair) for metric in _WORSE)]
    if not scores:
        raise ValueError(f"{true} and {found} label different sides. Check --side.")
    if len(scores) == 2:
        rows, columns = scores.values()
        worse = map(operator.call, _WORSE.values(), rows[1:], columns[1:])
        scores["worse"] = [rows[0] + columns[0], *worse]
    yield ",".join(["side", "nodes", *(metric.__name__ for metric in _WORSE)])
    for name, (n_nodes, *values) in scores.items():
        yield ",".join([name, str(n_nodes), *(f"{value:.4f}" for value in values)])
