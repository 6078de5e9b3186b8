"""A shard of groups in a store, checked before a kernel sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._backends.groups import COUNT, LAYER, SIZE, Groups, Shape, count_edges, offsets
from coblock._base.progress import announce
from coblock._base.threads import thread_count, thread_map
from coblock._base.types import UNTITLED, Axes, HostArray, Pair
from coblock._store.format import (
    MANIFEST,
    Contents,
    Entry,
    damaged,
    file_identity,
    read_array,
    read_manifest,
)

_in_range: set[tuple[Any, ...]] = set()  # the shards whose indices this process has checked


@dataclass(frozen=True, eq=False)
class StoredShard:
    """Whole groups in a store. It is small, so it can be sent to where the files are read."""

    root: Path
    shape: Shape
    files: dict[str, Entry]  # "runs", "owners", "members" and perhaps "weights"

    @cached_property
    def runs(self) -> HostArray:
        runs = np.array(read_array(self.root, self.files["runs"]))
        is_table = runs.dtype == np.int64 and runs.ndim == 2 and runs.shape[1] == 3
        if (
            not is_table
            or not ((runs >= [0, 1, 1]) & (runs < [self.shape.n_layers, 2**31, 2**31])).all()
            or (np.diff(runs[:, LAYER]) < 0).any()
            or runs[:, SIZE].astype(float) @ runs[:, COUNT] > 2**62
        ):
            raise self._damaged("runs", "is not a table of runs")
        return runs

    def load(self) -> Groups:
        arrays = {name: read_array(self.root, entry) for name, entry in self.files.items()}
        key = (self.shape, *(file_identity(self.root, entry) for entry in self.files.values()))
        if key not in _in_range:
            self._check_ranges(arrays)
            _in_range.add(key)
        return Groups(
            self.shape, self.runs, arrays["owners"], arrays["members"], arrays.get("weights")
        )

    def _check_ranges(self, arrays: dict[str, HostArray]) -> None:
        """Check every index, as the kernels do not, and a checksum does not prove them valid."""
        n_groups = int(self.runs[:, COUNT].sum())
        n_edges = count_edges(self.runs)
        for name, length, limit in (
            ("owners", n_groups, self.shape.n_owners),
            ("members", n_edges, self.shape.n_members),
        ):
            indices = arrays[name]
            if indices.dtype != np.int32 or indices.shape != (length,):
                raise self._damaged(name, "does not fit its runs")
            if length and indices.view(np.uint32).max() >= limit:
                raise self._damaged(name, "holds an index out of range")
        falls = np.flatnonzero(arrays["owners"][1:] < arrays["owners"][:-1]) + 1
        if not np.isin(falls, offsets(self.runs[:, COUNT])).all():
            raise self._damaged("owners", "does not rise within a run")
        if (weights := arrays.get("weights")) is not None:
            fits = weights.dtype in (np.float32, np.float64) and weights.shape == (n_edges,)
            if not fits or not 0 < weights.min(initial=1) <= weights.max(initial=1) < np.inf:
                raise self._damaged("weights", "does not hold a positive weight for each edge")

    def _damaged(self, name: str, problem: str) -> ValueError:
        return damaged(self.root / self.files[name]["path"], problem)


def read_contents(path: Path, *, check_all: bool) -> Contents[StoredShard]:
    """Open a store. Without `check_all`, each shard is checked when it is first loaded."""
    root = path.absolute()
    manifest = read_manifest(root)
    try:
        shape = Shape(*map(int, manifest["shape"]))
        shapes = Pair(rows=shape.transposed, columns=shape)
        shards: Pair[Sequence[StoredShard]] = Pair.by_side(
            lambda side: [StoredShard(root, shapes.on(side), f) for f in manifest["shards"][side]]
        )
        names = Axes(*(_names(root, f, n) for f, n in zip(manifest["names"], shape, strict=True)))
        if check_all:
            announce("checking the store")
            thread_map(lambda shard: shard.load().n_edges, chain(*shards), thread_count())
        span = manifest["weight_range"] and tuple(manifest["weight_range"])
        titles = Pair(*manifest.get("titles", UNTITLED))
        return Contents(shards, names, span, manifest["directed"], tuple(manifest["notes"]), titles)
    except (KeyError, TypeError, IndexError) as error:
        raise damaged(root / MANIFEST, f"lacks what it should list ({error})") from None


def _names(root: Path, files: dict[str, Entry] | None, count: int) -> HostArray | None:
    if files is None:
        return None
    arrays: dict[str, Any] = {
        name: np.array(read_array(root, entry)) for name, entry in files.items()
    }
    if "values" in arrays:
        names = arrays["values"]
    else:
        buffers = map(pa.py_buffer, (arrays["offsets"], arrays["text"]))
        text = pa.Array.from_buffers(
            pa.large_string(), len(arrays["offsets"]) - 1, [None, *buffers]
        )
        text.validate(full=True)
        names = text.to_numpy(zero_copy_only=False)
    if names.shape != (count,):
        raise damaged(root / MANIFEST, f"lists {len(names):,} names for {count:,} nodes or layers")
    return names
