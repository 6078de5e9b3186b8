"""A network whose edges stay in a store."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from coblock._backends import Backend, Sums, run
from coblock._backends.sharded import sums_of_shards
from coblock._backends.threads import thread_count, thread_map
from coblock._groups import LAYER, Groups, Reweight, count_edges
from coblock._network import Network
from coblock._progress import announce
from coblock._store.format import MANIFEST, Entry, StoredShard, damaged, read_array, read_manifest
from coblock._types import SIDES, HostArray, Side

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Stored:
    shape: tuple[int, int, int]
    by_side: dict[Side, list[StoredShard]]

    @cached_property
    def runs(self) -> HostArray:
        return np.concatenate([shard.runs for shard in self.by_side["columns"]])

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        return run(job, backend, count_edges(self.runs))

    def sums(self, side: Side, backend: Backend, reweight: Reweight | None = None) -> Sums:
        return sums_of_shards(backend, self.by_side[side], reweight)

    def shards(self, side: Side) -> Sequence[StoredShard]:
        return self.by_side[side]

    def layer(self, index: int) -> Iterator[Groups]:
        first, *others = self.by_side["columns"]
        for shard in [first, *(other for other in others if index in other.runs[:, LAYER])]:
            yield shard.load().layer(index)

    def binarized(self) -> Stored:
        def plain(shard: StoredShard) -> StoredShard:
            return replace(shard, files={k: v for k, v in shard.files.items() if k != "weights"})

        return Stored(self.shape, {side: list(map(plain, self.by_side[side])) for side in SIDES})


def open_store(path: Path, *, check_all: bool = True) -> Network:
    """Open a store. Without `check_all`, each shard is checked by whoever first loads it."""
    root = path.absolute()
    manifest = read_manifest(root)
    try:
        n_layers, n_rows, n_columns = shape = tuple(map(int, manifest["shape"]))
        shapes = {"rows": (n_layers, n_columns, n_rows), "columns": (n_layers, n_rows, n_columns)}
        shards = {
            side: [StoredShard(root, shapes[side], files) for files in manifest["shards"][side]]
            for side in SIDES
        }
        layers, rows, columns = (
            _names(root, files, n) for files, n in zip(manifest["names"], shape, strict=True)
        )
        if check_all:
            announce("checking the store")
            thread_map(
                lambda shard: shard.load().n_edges,
                shards["rows"] + shards["columns"],
                thread_count(),
            )
        span = manifest["weight_range"]
        return Network(
            Stored(shapes["columns"], shards),
            (layers, rows, columns),
            span and (span[0], span[1]),
            manifest["directed"],
            tuple(manifest["notes"]),
        )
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
