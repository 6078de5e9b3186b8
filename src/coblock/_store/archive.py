"""One file that holds plain values and arrays, and no code. docs/reference.md has the format."""

from __future__ import annotations

import dataclasses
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

FORMAT, VERSION, MANIFEST = "coblock-model", 2, "manifest.json"


def write_archive(path: Path, content: dict[str, Any], kinds: Sequence[type]) -> None:
    """`kinds` are the dataclasses that the content may hold."""
    with staging(path) as folder:
        with zipfile.ZipFile(folder / "whole", "w") as archive:
            writer = _Writer(archive, kinds)
            manifest = {"format": FORMAT, "version": VERSION}
            manifest |= {name: writer.spelt(value) for name, value in content.items()}
            with archive.open(MANIFEST, "w") as stream:
                stream.write(json.dumps(manifest, indent=1).encode())
        publish(folder / "whole", path)


def read_archive(path: Path, kinds: Sequence[type], renamed: Mapping[str, str]) -> dict[str, Any]:
    """Every member is checked against the archive's CRC-32 before it is looked at.

    `renamed` has today's names for those that the kinds and their fields had in earlier versions.
    """
    with path.open("rb") as file:
        with _as_damage(path):
            archive = zipfile.ZipFile(file)
            manifest = json.loads(archive.read(MANIFEST))
            if manifest.pop("format") != FORMAT:
                raise ValueError("it has another format")
            version = int(manifest.pop("version"))
        if version > VERSION:
            raise ValueError(
                f"{path} has format version {version}, but this coblock reads up to {VERSION}. "
                "Upgrade coblock."
            )
        with _as_damage(path):
            array = cache(lambda member: _array(member, archive.read(member)))
            by_name = {kind.__name__: kind for kind in kinds}

            def build(kind: str, fields: dict[str, Any]) -> Any:
                named = {renamed.get(name, name): value for name, value in fields.items()}
                return by_name[renamed.get(kind, kind)](**named)

            return {name: _meant(spelt, array, build) for name, spelt in manifest.items()}


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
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
    def __init__(self, archive: zipfile.ZipFile, kinds: Sequence[type]) -> None:
        self._archive = archive
        self._kinds = kinds
        self._members: dict[str, tuple[HostArray, str]] = {}  # the array holds on to its address

    def spelt(self, value: Any) -> Any:
        """JSON for a value. Whatever JSON lacks is an object whose one key says what it is."""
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
                return {"pair": list(map(self.spelt, value))}
            case tuple():
                return {"tuple": list(map(self.spelt, value))}
            case Sequence():
                return list(map(self.spelt, value))
            case Mapping():
                keys = (key if isinstance(key, int) else str(key) for key in value)
                return {"dict": list(zip(keys, map(self.spelt, value.values()), strict=True))}
            case np.random.Generator():
                return {"generator": self.spelt(value.bit_generator.state)}
            case np.random.RandomState():
                return {"random_state": self.spelt(value.get_state(legacy=False))}
            case _ if type(value) in self._kinds:
                names = (field.name for field in dataclasses.fields(value))
                return {type(value).__name__: {n: self.spelt(getattr(value, n)) for n in names}}
            case _ if hasattr(value, "__array__"):
                return self.spelt(np.asarray(value))
        raise TypeError(f"A saved model cannot hold {value!r}. Use plain numbers, lists and dicts.")

    def _member(self, array: HostArray) -> str:
        """Views of the same memory share one."""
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


def _meant(spelt: Any, array: Callable[[str], HostArray], build: Callable[..., Any]) -> Any:
    def meant(value: Any) -> Any:
        if not isinstance(value, dict):
            return list(map(meant, value)) if isinstance(value, list) else value
        [(kind, inner)] = value.items()
        match kind:
            case "side":
                return Side(inner)
            case "array":
                return array(inner)
            case "pair":
                return Pair(*meant(inner))
            case "tuple":
                return tuple(meant(inner))
            case "dict":
                return dict(meant(inner))
            case "generator":
                return np.random.Generator(_bits(meant(inner)))
            case "random_state":
                generator = np.random.RandomState(_bits(state := meant(inner)))
                generator.set_state(state)
                return generator
        return build(kind, {name: meant(field) for name, field in inner.items()})

    return meant(spelt)


def _bits(state: Any) -> np.random.BitGenerator:
    kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
    bits = kinds[state["bit_generator"]]()
    bits.state = state
    return bits
