"""`coblock score`."""

import click

from coblock import metrics
from coblock._base.messages import counted, listed
from coblock._base.types import Side
from coblock._cli.node_files import read_labels
from coblock._read.options import Options

_SIDES = [side.singular for side in Side]
_WORSE = {"clustering_error": max, "hamming_error": max, "nmi": min, "ari": min}


def run(true: str, found: str, side: str, encoding: str | None) -> None:
    expected, given = (
        read_labels(path, side, Options(encoding=encoding)) for path in (true, found)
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
                click.echo(f"Left out {counted(extra, name)} that only {path} has.", err=True)
        pair = [[labels[name][node] for node in shared] for labels in (expected, given)]
        scores[name] = {"nodes": len(shared)} | {m: getattr(metrics, m)(*pair) for m in _WORSE}
    if not scores:
        raise ValueError(f"{true} and {found} label different sides. Check --side.")
    if len(scores) == 2:
        scores["worse"] = {
            m: worse(s[m] for s in scores.values())
            for m, worse in ({"nodes": sum} | _WORSE).items()
        }
    click.echo(",".join(["side", "nodes", *_WORSE]))
    for name, values in scores.items():
        click.echo(",".join([name, str(values["nodes"]), *(f"{values[m]:.4f}" for m in _WORSE)]))
