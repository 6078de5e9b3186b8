"""The store's files and their checks. docs/scale.md describes the format."""

from __future__ import annotations

import json
import re
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from coblock._groups import COUNT, LAYER, SIZE, Groups, count_edges
from coblock._types import HostArray

FORMAT, VERSION, MANIFEST = "coblock-store", 1, "manifest.json"

Entry = dict[str, Any]
"""A file as the manifest lists it: {"path", "bytes", "crc32"}."""


def is_store(path: Path) -> bool:
    manifest = path / MANIFEST
    return manifest.is_file() and (
        FORMAT.encode() in manifest.read_bytes() or any(path.glob("data-*/*.npy"))
    )


def damaged(path: Path, problem: str) -> ValueError:
    return ValueError(f"{path} {problem}, so the store is damaged. Restore it, or write it again.")


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def write_manifest(path: Path, content: dict[str, Any]) -> None:
    content = {"format": FORMAT, "version": VERSION, **content}
    path.write_text(json.dumps({**content, "crc32": _checksum(content)}, indent=1) + "\n")


def read_manifest(store: Path) -> dict[str, Any]:
    path = store / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{store} is not a store: it has no {MANIFEST}. Check the path.")
    try:
        content = json.loads(path.read_bytes())
        kind, version, checksum = (
            content["format"],
            int(content["version"]),
            content.pop("crc32", None),
        )
    except (ValueError, KeyError, TypeError):
        raise damaged(path, "is not a whole manifest") from None
    if kind == FORMAT and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this coblock reads up to {VERSION}. "
            "Upgrade coblock."
        )
    if kind != FORMAT or checksum != _checksum(content):
        raise damaged(path, "does not match its checksum")
    return content


def write_array(root: Path, relative: str, array: HostArray) -> Entry:
    np.save(root / relative, array, allow_pickle=False)
    return {
        "path": relative,
        "bytes": (root / relative).stat().st_size,
        "crc32": _file_checksum(root / relative),
    }


def read_array(root: Path, entry: Entry) -> HostArray:
    """A file's array, memory-mapped, once it is known to be the one that was written."""
    path = _checked(_identity(root, entry), entry["crc32"])
    return np.load(path, mmap_mode="r", allow_pickle=False).view(np.ndarray)


def _identity(root: Path, entry: Entry) -> tuple[Path, int, int]:
    """What changes when a file is touched, so that it is checked again."""
    if not re.fullmatch(r"data-\w+/[\w-]+\.npy", entry["path"]):
        raise damaged(root / MANIFEST, f"names the file {entry['path']!r}")
    if not (path := root / entry["path"]).is_file():
        raise damaged(path, "is missing")
    if (status := path.stat()).st_size != entry["bytes"]:
        raise damaged(path, f"has {status.st_size:,} bytes in place of {entry['bytes']:,}")
    return path, status.st_ino, status.st_ctime_ns


@lru_cache(maxsize=2**16)
def _checked(identity: tuple[Path, int, int], checksum: int) -> Path:
    if _file_checksum(identity[0]) != checksum:
        raise damaged(identity[0], "does not match its checksum")
    return identity[0]


def _file_checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as stream:
        while chunk := stream.read(2**20):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


_in_range: set[tuple[Any, ...]] = set()  # the shards whose indices this process has checked


@dataclass(frozen=True, eq=False)
class StoredShard:
    """Whole groups in a store. It is small, so it can be sent to where the files are read."""

    root: Path
    shape: tuple[int, int, int]
    files: dict[str, Entry]  # "runs", "owners", "members" and perhaps "weights"

    @cached_property
    def runs(self) -> HostArray:
        runs = np.array(read_array(self.root, self.files["runs"]))
        is_table = runs.dtype == np.int64 and runs.ndim == 2 and runs.shape[1] == 3
        if (
            not is_table
            or not ((runs >= [0, 1, 1]) & (runs < [self.shape[0], 2**31, 2**31])).all()
            or (np.diff(runs[:, LAYER]) < 0).any()
            or runs[:, SIZE].astype(float) @ runs[:, COUNT] > 2**62
        ):
            raise self._damaged("runs", "is not a table of runs")
        return runs

    def load(self) -> Groups:
        arrays = {name: read_array(self.root, entry) for name, entry in self.files.items()}
        key = (self.shape, *(_identity(self.root, entry) for entry in self.files.values()))
        if key not in _in_range:
            self._check_ranges(arrays)
            _in_range.add(key)
        return Groups(
            self.shape, self.runs, arrays["owners"], arrays["members"], arrays.get("weights")
        )

    def _check_ranges(self, arrays: dict[str, HostArray]) -> None:
        """Kernels check no index, so a checksum that merely matches is not enough."""
        n_groups, n_edges = int(self.runs[:, COUNT].sum()), count_edges(self.runs)
        for name, length, limit in (
            ("owners", n_groups, self.shape[1]),
            ("members", n_edges, self.shape[2]),
        ):
            indices = arrays[name]
            if indices.dtype != np.int32 or indices.shape != (length,):
                raise self._damaged(name, "does not fit its runs")
            if length and indices.view(np.uint32).max() >= limit:
                raise self._damaged(name, "holds an index out of range")
        if (weights := arrays.get("weights")) is not None:
            fits = weights.dtype in (np.float32, np.float64) and weights.shape == (n_edges,)
            if not fits or not 0 < weights.min(initial=1) <= weights.max(initial=1) < np.inf:
                raise self._damaged("weights", "does not hold a positive weight for each edge")

    def _damaged(self, name: str, problem: str) -> ValueError:
        return damaged(self.root / self.files[name]["path"], problem)
