"""The store's files and their checks. docs/scale.md describes the format."""

import json
import os
import re
import zlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from coblock._backends.shards import Shard
from coblock._base.types import HostArray, Names, Pair

FORMAT, VERSION, MANIFEST = "coblock-store", 1, "manifest.json"

Entry = dict[str, Any]
"""A file as the manifest lists it: {"path", "bytes", "crc32"}."""
S = TypeVar("S", bound=Shard)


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
    path.write_bytes(
        json.dumps({**content, "crc32": _checksum(content)}, indent=1).encode() + b"\n"
    )


def read_manifest(store: Path) -> dict[str, Any]:
    path = store / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{store} is not a store: it has no {MANIFEST}. Check the path.")
    try:
        content = json.loads(path.read_bytes())
        kind = content["format"]
        version = int(content["version"])
        checksum = content.pop("crc32", None)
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
    size, checksum = (root / relative).stat().st_size, _file_checksum(root / relative)
    return {"path": relative, "bytes": size, "crc32": checksum}


def read_array(root: Path, entry: Entry) -> HostArray:
    """Memory-map a file's array, after checking its size and its checksum."""
    path = _checked(file_identity(root, entry), entry["crc32"])
    return np.load(path, mmap_mode="r", allow_pickle=False).view(np.ndarray)


def file_identity(root: Path, entry: Entry) -> tuple[Path, int, int]:
    """A file's path, inode and change time, so that a modified file is checked again."""
    if not re.fullmatch(r"data-\w+/[\w-]+\.npy", entry["path"]):
        raise damaged(root / MANIFEST, f"names the file {entry['path']!r}")
    if not (path := root / entry["path"]).is_file():
        raise damaged(path, "is missing")
    if (status := path.stat()).st_size != entry["bytes"]:
        raise damaged(path, f"has {status.st_size:,} bytes in place of {entry['bytes']:,}")
    # On Windows, ctime is when the file was made.
    return path, status.st_ino, status.st_mtime_ns if os.name == "nt" else status.st_ctime_ns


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


class Contents(NamedTuple, Generic[S]):
    shards: Pair[Sequence[S]]  # for each side, the groups whose members are its nodes
    names: Names
    weight_range: tuple[float, float] | None
    directed: bool
    notes: tuple[str, ...]
    titles: Pair[str]
