"""From paths to files: folders and archives are listed, and compression is undone."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from coblock._io.reading import Reading
from coblock._store.format import is_store
from coblock._text import listed

Location = Path | zipfile.Path

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": lambda raw: gzip.GzipFile(fileobj=raw),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(raw, "zstd"),
}
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".edges", ".edgelist", ".parquet", ".xlsx"),
    *(".mtx", ".npz", ".npy", ".mat", ".mpx", ".tns"),
}
_NOT_DATA = re.compile(r"readme|licen[cs]e|~\$", re.IGNORECASE)
# A folder with a file like one of these is a data set that this file describes.
_LEADERS = (r".*_config\.txt", r".*_multiplex\.edges", r"out\.(?!\w{2,4}$|parquet$|edges$).+")


@dataclass(frozen=True, eq=False)
class File:
    """A file on disk or in a zip archive, or bytes that are already in memory."""

    name: str  # as messages show it
    content: Location | bytes
    reading: Reading

    @property
    def plain_name(self) -> str:
        """The name without folders or a suffix of compression."""
        return _COMPRESSED.sub("", PurePosixPath(self.name.replace("\\", "/")).name)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.plain_name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.plain_name).suffix.lower()

    def chunks(self, size: int) -> Iterator[bytes]:
        """The content, unpacked and held to the limit."""
        with self._open() as (stream, is_packed):
            while chunk := stream.read(size):
                if is_packed:
                    self.reading.unpack(self.name, len(chunk))
                yield chunk

    def start(self, size: int = 4096) -> bytes:
        with self._open() as (stream, _):
            return stream.read(size)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        with self._open() as (stream, is_packed):
            if not is_packed:
                yield stream
                return
        yield io.BytesIO(b"".join(self.chunks(2**24)))

    def beside(self, relative: str) -> File | None:
        """The file at a path relative to this one's folder, if there is one."""
        content: Any = self.content
        with suppress(OSError):  # a name too long to exist
            if not isinstance(content, bytes) and (path := content.parent / relative).is_file():
                return File(str(path), path, self.reading)
        return None

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], bool]]:
        content = self.content
        with ExitStack() as stack:
            try:
                raw: Any = io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")
                stream, magic = stack.enter_context(raw), raw.read(10)
                raw.seek(0)
                for pattern, decompressor in _DECOMPRESSORS.items():
                    if re.match(pattern, magic):
                        stream = stack.enter_context(decompressor(raw))
                yield stream, stream is not raw or isinstance(content, zipfile.Path)
            except PermissionError:
                raise
            except _DAMAGE as error:
                raise ValueError(
                    f"{self.name} is damaged or cut short ({error}). Get a whole copy of it."
                ) from None


@contextmanager
def parsing(file: File, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into one clear error."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = str(error).strip() or type(error).__name__
        raise ValueError(f"{file.name} cannot be read as {kind}: {reason}") from None


def find_files(path: Any, reading: Reading, stack: ExitStack) -> list[File]:
    """The files that a path stands for; "-" is standard input. `stack` keeps archives open."""
    if str(path) == "-":
        file = File("stdin", _spooled(sys.stdin.buffer, stack), reading)
    elif is_store(Path(path)):
        raise ValueError(f"{path} is a store already, and cannot be joined with other inputs.")
    elif Path(path).is_dir():
        return _data_files(str(path), Path(path), reading)
    elif Path(path).is_file():
        file = File(str(path), Path(path), reading)
    elif Path(path).exists():  # a pipe
        with Path(path).open("rb") as pipe:
            file = File(str(path), _spooled(pipe, stack), reading)
    else:
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if file.start(4) not in (b"PK\3\4", b"PK\5\6") or file.suffix == ".npz":
        return [file]
    with parsing(file, "a zip archive"):
        archive = stack.enter_context(zipfile.ZipFile(str(file.content)))
    archive.filename = file.name
    reading.check_bytes(file.name, sum(entry.file_size for entry in archive.infolist()))
    if {"xl/workbook.xml", "format.npy"} & set(archive.namelist()):
        return [file]
    return _data_files(file.name, zipfile.Path(archive), reading)


def _spooled(stream: IO[bytes], stack: ExitStack) -> Path:
    """A temporary copy of what can be read only once, and may be larger than memory."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "input")
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def _data_files(name: str, folder: Location, reading: Reading) -> list[File]:
    files = sorted((File(str(path), path, reading) for path in _walk(folder)), key=lambda f: f.name)
    chosen = [f for f in files if f.suffix in _DATA_SUFFIXES and not _NOT_DATA.match(f.plain_name)]
    for pattern in _LEADERS:
        if leaders := [file for file in files if re.fullmatch(pattern, file.plain_name)]:
            reading.remark(
                name, f"read {listed([f.plain_name for f in leaders])} and what it names."
            )
            return leaders
    if len(files) == 1:
        return files
    if not chosen:
        raise ValueError(f"{name} holds no file of a known format. Name the files to read.")
    if others := [file.plain_name for file in files if file not in chosen]:
        reading.remark(name, f"skipped {listed(others, 5)}.")
    return chosen


def _walk(folder: Location, depth: int = 0) -> Iterator[Location]:
    for entry in folder.iterdir():
        if entry.name.startswith((".", "__MACOSX")):
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and depth < 16 and not (isinstance(entry, Path) and entry.is_symlink()):
            yield from _walk(entry, depth + 1)
