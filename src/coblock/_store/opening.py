"""Opening a store: its manifest and names are read, and its shards stay on disk."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._backends.groups import Shape
from coblock._base.progress import announce
from coblock._base.threads import thread_count, thread_map
from coblock._base.types import UNTITLED, Axes, HostArray, Pair
from coblock._store.contents import Contents
from coblock._store.format import MANIFEST, Entry, damaged, read_array, read_manifest
from coblock._store.shards import StoredShard


def read_contents(path: Path, *, check_all: bool) -> Contents[StoredShard]:
    """Without `check_all`, each shard is checked by whoever first loads it."""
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
