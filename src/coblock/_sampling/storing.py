"""Drawing a network that never fits in memory at once, straight into a store."""

from __future__ import annotations

from pathlib import Path

from coblock._backends import Backend, host_backend, run
from coblock._base.types import UNNAMED
from coblock._sampling.model import Model
from coblock._store.spill import Batch
from coblock._store.writing import writing


def sample_to_store(model: Model, path: Path, overwrite: bool, backend: str) -> None:
    n_edges = float(model.candidates.sum())

    def draw(drawer: Backend) -> None:
        batches = (
            Batch(*coding.unpack(drawer.to_numpy(keys)), None)
            for coding, keys in model.keys(drawer)
        )
        with writing(path, overwrite) as writer:
            writer.add_edges(batches, model.shape, n_edges, host_backend(backend, n_edges))
            writer.commit(UNNAMED, False, ())

    run(draw, backend, n_edges)
