"""From paths to files: folders and archives are listed."""

import io
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

from coblock._base.atomic import check_name
from coblock._base.messages import listed
from coblock._read.context import ReadContext
from coblock._read.files.decoding import first_lines
from coblock._read.files.file import File, Location, ReadError, parsing
from coblock._read.formats.multiplex import is_muxviz
from coblock._read.formats.registry import RANKS
from coblock._store.format import is_store

_NOT_DATA = re.compile(r"readme|licen[cs]e|~\$", re.IGNORECASE)
_LEADERS = (r".*_config\.txt", r".*_multiplex\.edges", r"out\.(?!\w{2,4}$|parquet$|edges$).+")


def find_files(path: Any, context: ReadContext, stack: ExitStack) -> list[File]:
    """The files that a path stands for; "-" is standard input. `stack` keeps archives open."""
    if str(path) == "-":
        file = File("stdin", _spooled(sys.stdin.buffer, stack), context)
    elif is_store(Path(path)):
        raise ValueError(f"{path} is a store already, and cannot be joined with other inputs.")
    elif Path(path).is_dir():
        return _data_files(str(path), _listed(Path(path), context), context)
    elif Path(path).is_file():
        file = File(str(path), Path(path), context)
    elif Path(path).exists():  # a pipe
        with Path(path).open("rb") as pipe:
            file = File(str(path), _spooled(pipe, stack), context)
    else:
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if file.start(262)[257:] == b"ustar":
        folder = _untarred(file, stack)
        return _data_files(file.name, _listed(folder, context, file.name), context)
    if file.suffix in (".ods", ".xlsb", ".numbers", ".gephi", ".pt"):
        return [file]  # zip archives within, but to be refused by their names
    if file.start(4) not in (b"PK\3\4", b"PK\5\6") or file.suffix == ".npz":
        return [file]
    with parsing(file, "a zip archive"):
        archive = stack.enter_context(zipfile.ZipFile(str(file.content)))
    archive.filename = file.name
    context.check_bytes(file.name, sum(entry.file_size for entry in archive.infolist()))
    if {"xl/workbook.xml", "format.npy"} & set(archive.namelist()):
        return [file]
    return _data_files(file.name, _listed(zipfile.Path(archive), context), context)


def _temporary(stack: ExitStack) -> Path:
    """A temporary folder. Windows cannot remove open files, which must not hide the first error."""
    return Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))


def _spooled(stream: IO[bytes], stack: ExitStack) -> Path:
    """A temporary copy of what can be read only once, and may be larger than memory."""
    path = _temporary(stack) / "input"
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def _untarred(file: File, stack: ExitStack) -> Path:
    """A temporary folder with the archive's plain files. Links are left out."""
    folder, names = _temporary(stack), set[PurePosixPath]()
    with file.stream() as stream:
        with parsing(file, "a tar archive"):
            archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r|"))  # noqa: SIM115
        while True:
            with parsing(file, "a tar archive"):
                if (member := archive.next()) is None:
                    return folder
            file.context.unpack(file.name, member.size + tarfile.BLOCKSIZE)
            with parsing(file, "a tar archive"):
                if member.isfile():
                    name = PurePosixPath(member.name.lstrip("/"))
                    _check_own_place(file, folder, name, names)
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    with (folder / name).open("wb") as copy:  # Python 3.11.2 has no safe `extract`
                        shutil.copyfileobj(archive.extractfile(member) or io.BytesIO(), copy)


def _check_own_place(
    file: File, folder: Path, name: PurePosixPath, earlier: set[PurePosixPath]
) -> None:
    """Refuse a member that would overwrite another, on a system where names ignore case."""
    try:
        check_name(Path(name))
    except ValueError as error:
        raise ReadError(f"{file.name}: {error}") from None
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise ReadError(f"{file.name} has '{name}', which lies outside it. Pack it again.")
    if name not in earlier and (folder / name).exists():
        raise ReadError(
            f"{file.name}: this system takes '{name}' for another of its files. Rename one."
        )
    earlier.add(name)


def _listed(folder: Location, context: ReadContext, shown_as: str | None = None) -> list[File]:
    def name(path: Location) -> str:
        return str(path) if shown_as is None else shown_as + str(path).removeprefix(str(folder))

    return sorted((File(name(path), path, context) for path in _walk(folder)), key=lambda f: f.name)


def _data_files(name: str, files: list[File], context: ReadContext) -> list[File]:
    known = [f for f in files if f.suffix in RANKS and not _NOT_DATA.match(f.plain_name)]
    for leaders in _leaders(files):
        if leaders:
            shown = listed([file.plain_name for file in leaders])
            context.remark(name, f"read {shown} and what it names.")
            return leaders
    if len(files) == 1:
        return files
    best = min((RANKS[file.suffix] for file in known), default=0)
    chosen = [file for file in known if RANKS[file.suffix] == best]
    if not chosen:
        raise ValueError(f"{name} holds no file of a known format. Name the files to read.")
    if others := [file.plain_name for file in files if file not in chosen]:
        context.remark(name, f"skipped {listed(others, 5)}.")
    return chosen


def _leaders(files: list[File]) -> Iterator[list[File]]:
    """For each kind of index file, the files that describe a data set and name its other files."""
    for pattern in _LEADERS:
        yield [file for file in files if re.fullmatch(pattern, file.plain_name)]
    yield [file for file in files if _is_configuration(file)]


def _is_configuration(file: File) -> bool:
    return file.start(512).count(b";") > 1 and is_muxviz(file, "".join(first_lines(file)[:1]))


def _walk(folder: Location, depth: int = 0) -> Iterator[Location]:
    for entry in folder.iterdir():
        if entry.name.startswith((".", "__MACOSX")):
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and depth < 16 and not (isinstance(entry, Path) and entry.is_symlink()):
            yield from _walk(entry, depth + 1)
