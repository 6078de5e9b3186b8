"""One zip file of plain values and arrays, without code. docs/reference.md has the format."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._base.atomic import publish, staging
from coblock._base.types import HostArray, Pair, Side

FORMAT, MANIFEST = "coblock-model", "manifest.json"

AsRecord = Callable[[Any], tuple[str, dict[str, Any]] | None]
"""Gives the stored name and fields of an object, or None if the schema does not list its class."""

FromRecord = Callable[[str, dict[str, Any]], Any]


def write_archive(path: Path, version: int, content: dict[str, Any], as_record: AsRecord) -> None:
    with staging(path) as folder:
        with zipfile.ZipFile(folder / "whole", "w") as archive:
            writer = _Writer(archive, as_record)
            manifest = {"format": FORMAT, "version": version}
            manifest |= {name: writer.encoded(value) for name, value in content.items()}
            with archive.open(MANIFEST, "w") as stream:
                stream.write(json.dumps(manifest, indent=1).encode())
        publish(folder / "whole", path)


def read_archive(path: Path, newest: int, from_record: FromRecord) -> tuple[int, dict[str, Any]]:
    """Return the format version and the content. Each member's CRC-32 is checked before use."""
    with path.open("rb") as file:
        with as_damage(path):
            archive = zipfile.ZipFile(file)
            manifest = json.loads(archive.read(MANIFEST))
            if manifest.pop("format") != FORMAT:
                raise ValueError("it has another format")
            version = int(manifest.pop("version"))
        if version > newest:
            raise ValueError(
                f"{path} has format version {version}, but this coblock reads up to {newest}. "
                "Upgrade coblock."
            )
        with as_damage(path):
            array = cache(lambda member: _array(member, archive.read(member)))
            return version, {k: _decoded(v, array, from_record) for k, v in manifest.items()}


@contextmanager
def as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # zipfile, json, NumPy and Arrow each have several kinds
        raise ValueError(
            f"{path} is damaged, or is no model that coblock saved ({error}). Restore it, or fit "
            "and save the model again."
        ) from None


class _Writer:
    def __init__(self, archive: zipfile.ZipFile, as_record: AsRecord) -> None:
        self._archive = archive
        self._as_record = as_record
        self._members: dict[str, tuple[HostArray, str]] = {}  # the array holds on to its address

    def encoded(self, value: Any) -> Any:
        """Encode a value as JSON.

        A type that JSON lacks becomes an object whose one key names it.
        """
        match value:
            case Side():
                return {"side": value.value}
            case np.bool() | np.number():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            case np.ndarray():
                return {"array": self._member(value)}
            case Pair():
                return {"pair": list(map(self.encoded, value))}
            case tuple():
                return {"tuple": list(map(self.encoded, value))}
            case Sequence():
                return list(map(self.encoded, value))
            case Mapping():
                keys = (key if isinstance(key, int) else str(key) for key in value)
                return {"dict": list(zip(keys, map(self.encoded, value.values()), strict=True))}
            case np.random.Generator():
                return {"generator": self.encoded(value.bit_generator.state)}
            case np.random.RandomState():
                return {"random_state": self.encoded(value.get_state(legacy=False))}
            case _ if record := self._as_record(value):
                name, fields = record
                return {name: {key: self.encoded(field) for key, field in fields.items()}}
            case _ if hasattr(value, "__array__"):
                return self.encoded(np.asarray(value))
        raise TypeError(f"A saved model cannot hold {value!r}. Use plain numbers, lists and dicts.")

    def _member(self, array: HostArray) -> str:
        """Write an array as a member of the archive, and return its name. Equal views share one."""
        place = str((array.ctypes.data, array.shape, array.strides, array.dtype))
        if place not in self._members:
            name = f"{len(self._members)}.{'arrow' if array.dtype == object else 'npy'}"
            with self._archive.open(name, "w", force_zip64=True) as stream:
                if array.dtype == object:  # names
                    table = pa.table({"values": pa.array(array)})
                    with pa.ipc.new_stream(stream, table.schema) as writer:
                        writer.write_table(table)
                else:
                    np.save(stream, array, allow_pickle=False)
            self._members[place] = array, name
        return self._members[place][1]


def _array(member: str, data: bytes) -> HostArray:
    if member.endswith(".npy"):
        return np.load(io.BytesIO(data), allow_pickle=False)
    column = pa.ipc.open_stream(data).read_all()["values"]
    column.validate(full=True)
    return np.array(column.to_pylist(), object)


def _decoded(encoded: Any, array: Callable[[str], HostArray], from_record: FromRecord) -> Any:
    def decoded(value: Any) -> Any:
        if not isinstance(value, dict):
            return list(map(decoded, value)) if isinstance(value, list) else value
        [(kind, inner)] = value.items()
        match kind:
            case "side":
                return Side(inner)
            case "array":
                return array(inner)
            case "pair":
                return Pair(*decoded(inner))
            case "tuple":
                return tuple(decoded(inner))
            case "dict":
                return dict(decoded(inner))
            case "generator":
                return np.random.Generator(_bits(decoded(inner)))
            case "random_state":
                generator = np.random.RandomState(_bits(state := decoded(inner)))
                generator.set_state(state)
                return generator
        return from_record(kind, {name: decoded(field) for name, field in inner.items()})

    return decoded(encoded)


def _bits(state: Any) -> np.random.BitGenerator:
    kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
    bits = kinds[state["bit_generator"]]()
    bits.state = state
    return bits
