"""The public surface as lines of text. `python -m tests.surface` prints today's."""

import hashlib
import inspect
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import coblock
from coblock._cli import main

ESTIMATORS = "CoBlock", "NcDSoS", "DSoG", "NcSoS", "SoG", "NcSum", "Sum"


def surface():
    with warnings.catch_warnings(action="ignore"):
        return sorted({*_names(), *_attributes(), *_commands(), *_files(), *_networks()})


def _names():
    for module in (coblock, coblock.metrics, coblock.plot, coblock.distributed):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if callable(value) and value is not coblock.Network:
                yield from _parameters(path, value)
            if inspect.isclass(value):
                yield from _members(path, value)


def _members(path, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("coblock")]
    names = {name for base in ours for name in vars(base)}
    for name in names | {"get_params", "set_params", "fit_predict"} & set(dir(cls)):
        if not name.startswith("_") and not name.endswith("_request"):  # scikit-learn's own
            yield f"{path}.{name}"
            if name in names and callable(member := getattr(cls, name)):
                yield from _parameters(f"{path}.{name}", member)


def _parameters(path, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        place = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {position}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{path}({parameter.name} {place}{default})"


def _attributes():
    network = coblock.make_network(40, 50, 6, rho=1, random_state=0)[0]
    models = [getattr(coblock, name)(2, random_state=0).fit(network) for name in ESTIMATORS]
    for value in (network, *models, coblock.KMeans(2).fit(np.eye(3))):
        path = f"coblock.{type(value).__name__}"
        yield from (f"{path}.{name}" for name in vars(value) if not name.startswith("_"))
    yield from (f"check: {name}" for name in vars(models[0].check()))
    summary = models[0].set_params(warm_start=True).fit(network).summary()
    yield from _members("summary", type(summary))
    for frame in ("communities", "markers", "changes"):
        yield from (f"summary.{frame}: {name}" for name in getattr(summary, frame))
    yield from (f"to_frame: {name}" for name in models[0].to_frame())
    yield from (f"scan_agreement: {name}" for name in coblock.scan_agreement(np.eye(4) + 1, 2))


def _commands():
    for name, command in {"": main, **main.commands}.items():
        for parameter in command.params:
            for flag in parameter.opts + parameter.secondary_opts:
                yield f"$ coblock {name} {flag}"
                for choice in getattr(parameter.type, "choices", ()):
                    yield f"$ coblock {name} {flag} {choice}"


def _files():
    with tempfile.TemporaryDirectory() as name:
        edges, out = Path(name, "edges.csv"), Path(name, "out")
        CliRunner().invoke(main, ["sample", "--rho", "0.3", "--layers", "4", "-o", str(edges)])
        CliRunner().invoke(main, ["fit", str(edges), "-k", "2", "-o", str(out)])
        yield from (f"fit -o: {file.name}" for file in out.iterdir())
        yield from (
            f"summary.json: {key}" for key in json.loads((out / "summary.json").read_text())
        )
        header = (out / "labels.csv").read_text().splitlines()[0].split(",")
        yield from (f"labels.csv: {name} at {position}" for position, name in enumerate(header))


def _networks():
    """The second draw is large enough for the sampler's finer buckets."""
    for arguments in ((200, 300, 5), (3000, 2000, 2, (2, 2), 0.5)):
        network, *labels = coblock.make_network(*arguments, random_state=7)
        ends = [network.layer(index).nonzero() for index in range(network.shape[0])]
        numbers = np.concatenate([*labels, *map(np.concatenate, ends)]).astype("<i8")
        yield f"make_network{arguments} with seed 7: {hashlib.sha256(numbers).hexdigest()[:16]}"


if __name__ == "__main__":
    print(*surface(), sep="\n")
