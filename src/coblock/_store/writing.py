"""Writing a store, from groups or from a stream of edges larger than memory."""

import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import Groups, Shape, Tally, check_weight_range, offsets, weight_range
from coblock._backends.portable import grouping
from coblock._backends.sums import Shard
from coblock._base.atomic import check_name, publish, staging
from coblock._base.progress import announce
from coblock._base.types import UNTITLED, HostArray, Names, Pair, Side
from coblock._store import spill
from coblock._store.format import MANIFEST, Contents, Entry, is_store, write_array, write_manifest
from coblock._store.shards import StoredShard
from coblock._store.spill import Batch

LEAST_SHARD, MOST_SHARD = 2**22, 2**26  # edges


def count_shards(n_edges: float, shape: Shape) -> int:
    """The number of shards to write. Each costs a pass over all nodes, so it needs many edges."""
    shard_edges = min(max(64 * max(shape.n_owners, shape.n_members), LEAST_SHARD), MOST_SHARD)
    return max(1, -int(-n_edges // shard_edges))


def check_target(path: Path, overwrite: bool) -> None:
    check_name(path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not is_store(path):
        raise FileExistsError(f"{path} exists and is not a store. Choose another name.")
    if not overwrite:
        raise FileExistsError(
            f"The store {path} exists. To replace it, use --overwrite (overwrite= in Python)."
        )


class Writer:
    """Collects shards in a hidden folder. `commit` puts them in place, the manifest last."""

    def __init__(self, target: Path, root: Path) -> None:
        self._target = target
        self._data = f"data-{uuid.uuid4().hex[:12]}"
        self._root = root / "store"
        self.scratch = root / "scratch"
        (self._root / self._data).mkdir(parents=True)
        self.scratch.mkdir()
        self._shards: Pair[list[StoredShard]] = Pair([], [])
        self._spans: list[tuple[float, float] | None] = []

    @property
    def weight_range(self) -> tuple[float, float] | None:
        spans = np.array([span or (1.0, 1.0) for span in self._spans])
        return (spans[:, 0].min(), spans[:, 1].max()) if any(self._spans) else None

    def add(self, side: Side, groups: Groups) -> None:
        """Write one shard, whose members are the nodes of `side`."""
        arrays = {name: getattr(groups, name) for name in ("runs", "owners", "members", "weights")}
        files = self._write(f"{side}-{len(self._shards.on(side))}", arrays)
        self._shards.on(side).append(StoredShard(self._root, groups.shape, files))
        if groups.n_edges:
            self._spans.append(weight_range(groups, np))

    def add_edges(
        self, batches: Iterable[Batch], shape: Shape, n_edges: float, backend: Backend
    ) -> Tally:
        """Write both sides from about `n_edges` edges owned by rows, never holding all of them."""

        def swapped() -> Iterator[Batch]:
            for shard in self._shards.columns:
                groups = shard.load()
                for part in groups.parts(backend.batch_edges):
                    layers, rows, columns = grouping.to_edges(backend, part)
                    yield Batch(layers, columns, rows, part.weights)

        n_shards = count_shards(n_edges, shape)
        tally = self._add_side(Side.COLUMNS, batches, shape, n_shards, backend)
        self._add_side(Side.ROWS, swapped(), shape.transposed, n_shards, backend)
        return tally

    def commit(
        self, names: Names, directed: bool, notes: Iterable[str], titles: Pair[str] = UNTITLED
    ) -> None:
        check_weight_range(self.weight_range)
        content = {
            "shape": self._shards.columns[0].shape,
            "directed": directed,
            "weight_range": self.weight_range,
            "notes": list(notes),
            "titles": titles,
            "names": [
                self._write_names(axis, axis_names)
                for axis, axis_names in zip(("layer", *Side), names, strict=True)
            ],
            "shards": {side: [shard.files for shard in self._shards.on(side)] for side in Side},
        }
        write_manifest(self._root / MANIFEST, content)
        if not self._target.exists():
            publish(self._root, self._target)
            return
        publish(self._root / self._data, self._target / self._data)
        publish(self._root / MANIFEST, self._target / MANIFEST)  # the old store lasts until here
        for old in self._target.glob("data-" + "[0-9a-f]" * 12):
            if old.name != self._data:
                # Windows keeps a file that is still mapped. It goes the next time.
                shutil.rmtree(old, ignore_errors=True)

    def _add_side(
        self, side: Side, batches: Iterable[Batch], shape: Shape, n_shards: int, backend: Backend
    ) -> Tally:
        """Hash whole groups into a spill file for each shard, and then sort each file."""
        announce(f"partitioning edges: for the {side}")
        paths = [self.scratch / f"spill-{index}" for index in range(n_shards)]
        for batch in batches:
            spill.partition(batch, paths)
        tallies = []
        for index, path in enumerate(paths):
            announce(f"writing shards: {index + 1} of {n_shards} for the {side}")
            edges = spill.joined(list(spill.drain(path)))
            groups, tally = grouping.from_edges(backend, shape, edges.positions, edges.weights)
            self.add(side, groups)
            tallies.append(tally)
            del edges, groups
        return Tally.total(tallies)

    def _write_names(self, axis: str, names: HostArray | None) -> dict[str, Entry] | None:
        if names is None:
            return None
        if names.dtype != object:
            return self._write(f"{axis}-names", {"values": names})
        if not all(isinstance(name, str) for name in names):
            raise TypeError(
                f"A store holds names that are text, numbers or times, but got {names[0]!r}. "
                "Convert the ids to text."
            )
        encoded = [name.encode() for name in names]
        ends = offsets(np.fromiter(map(len, encoded), np.int64, len(encoded)))
        return self._write(
            f"{axis}-names", {"offsets": ends, "text": np.frombuffer(b"".join(encoded), np.uint8)}
        )

    def _write(self, stem: str, arrays: dict[str, Any]) -> dict[str, Entry]:
        return {
            name: write_array(self._root, f"{self._data}/{stem}-{name}.npy", array)
            for name, array in arrays.items()
            if array is not None
        }


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Writer]:
    check_target(path, overwrite)
    if path.is_dir() and not is_store(path):
        path.rmdir()  # it is empty, and the new store will take its place in one step
    with staging(path) as root:
        yield Writer(path, root)


def write_contents(contents: Contents[Shard], path: Path, overwrite: bool) -> None:
    with writing(path, overwrite) as writer:
        for side, shards in contents.shards.items():
            for shard in shards:
                groups = shard.load()
                for part in groups.split(count_shards(groups.n_edges, groups.shape)):
                    writer.add(side, part)
        writer.commit(contents.names, contents.directed, contents.notes, contents.titles)
