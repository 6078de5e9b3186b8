"""A file's bytes, with any compression undone."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from coblock._read.context import ReadContext, ReadError
from coblock._read.options import Options

Location = Path | zipfile.Path
HEAD_BYTES = 2**14

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": lambda raw: gzip.GzipFile(fileobj=raw),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(raw, "zstd"),
}
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$", re.IGNORECASE)
_PART = re.compile(r"part[-_.]\d|[0-9a-f]{32}-\d")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@dataclass(frozen=True, eq=False)
class File:
    """A file on disk or in a zip archive, or bytes that are already in memory."""

    name: str  # as messages show it
    content: Location | bytes
    context: ReadContext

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

    @property
    def partition(self) -> dict[str, str | None]:
        """The keys in the folders of a partitioned table, as in "shop/day=3/part-0.parquet"."""
        found = re.findall(r"(?:^|[\\/])([^\\/=]+)=([^\\/]*)(?=[\\/])", self.name)
        return {key: None if "__HIVE_DEFAULT" in x else unquote(x) for key, x in found}

    def partitioned_table(self, *, keys_differ: bool) -> str | None:
        """The name of the table that a file is one part of, as Spark, Dask or Arrow write them."""
        is_part = (keys_differ and self.partition) or _PART.match(self.stem)
        if not is_part or self.suffix not in (".parquet", ".arrow", ".feather"):
            return None
        return next((x for x in re.split(r"[\\/]", self.name)[-2::-1] if "=" not in x), "0")

    @property
    def options(self) -> Options:
        return self.context.options

    def remark(self, text: str) -> None:
        self.context.remark(self.name, text)

    def fault(self, line: int, problem: str) -> ReadError:
        return ReadError(f"{self.name}, line {line}: {problem}")

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the content, decompressed and counted against `max_bytes`."""
        with self._open() as (stream, is_packed):
            while chunk := stream.read(size):
                if is_packed:
                    self.context.unpack(self.name, len(chunk))
                yield chunk

    def whole(self) -> bytes:
        """The content with all compression undone, which a parser might undo without a limit."""
        content = b"".join(self.chunks(2**24))
        is_packed = any(re.match(pattern, content[:10]) for pattern in _DECOMPRESSORS)
        return replace(self, content=content).whole() if is_packed else content

    def start(self, size: int = 4096) -> bytes:
        """The first bytes, up to `HEAD_BYTES`. Several checks in a row share one read."""
        if self.context.head[0] is not self:
            with self._open() as (stream, _):
                self.context.head = self, stream.read(HEAD_BYTES)
        return self.context.head[1][:size]

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        with self._open() as (stream, is_packed):
            if not is_packed:
                yield stream
                return
        yield io.BytesIO(self.whole())

    @contextmanager
    def stream(self) -> Iterator[IO[bytes]]:
        """The decompressed content, to be read once. The caller counts it against `max_bytes`."""
        with self._open() as (stream, _):
            yield stream

    def beside(self, relative: str) -> File | None:
        """The file at a path relative to this one's folder, if there is one."""
        content: Any = self.content
        with suppress(OSError):  # a name too long to exist
            if not isinstance(content, bytes) and (path := content.parent / relative).is_file():
                return File(self.name.removesuffix(content.name) + relative, path, self.context)
        return None

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], bool]]:
        content = self.content
        with ExitStack() as stack:
            try:
                raw: Any = io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")
                stream = stack.enter_context(raw)
                magic = raw.read(10)
                raw.seek(0)
                for pattern, decompressor in _DECOMPRESSORS.items():
                    if re.match(pattern, magic):
                        stream = stack.enter_context(decompressor(raw))
                yield stream, stream is not raw or isinstance(content, zipfile.Path)
            except PermissionError:
                raise
            except _DAMAGE as error:
                raise ReadError(
                    f"{self.name} is damaged, cut short or locked by a password. Get a whole copy "
                    "of it, without a password."
                ) from error


@contextmanager
def parsing(file: File, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into one clear error."""
    try:
        yield
    except (ReadError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # as a panic in Rust is no Exception
        line = re.match(r"Line (\d+)", str(error))
        raise ReadError(
            f"{file.name}{f', line {line[1]},' if line else ''} cannot be read as {kind}. It is "
            "damaged, cut short or in another format: get a whole copy, or export it again."
        ) from error


def required(module: str, file: File, kind: str) -> ModuleType:
    """Import a library that only one format needs, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        way_out = f"To read that, run: pip install {module}"
        raise ImportError(f"{file.name} is {kind}. {way_out}") from error
