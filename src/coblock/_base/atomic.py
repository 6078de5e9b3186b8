"""Writing so that a kill or a full disk leaves the old output or none, never half of the new."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", re.IGNORECASE)


@contextmanager
def staging(target: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as `target`. Whatever is left in it is removed."""
    check_name(target)
    target = target.absolute()
    target.parent.mkdir(parents=True, exist_ok=True)
    folder = (target if target.is_dir() else target.parent) / f".partial-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def publish(staged: Path, target: Path) -> None:
    """Put a staged file, or a folder where none is yet, in place in one step."""
    flush(staged)
    _replace(staged, target)


def flush(path: Path) -> None:
    """Have a file, or all files below a folder, reach the disk."""
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def check_free(*targets: Path, overwrite: bool) -> None:
    for target in targets:
        check_name(target)
        if target.is_dir():
            raise IsADirectoryError(
                f"{target} is a folder, where a file is to go. Choose another name."
            )
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists. Choose another place, or pass --overwrite.")
        if target.exists() and os.name == "nt":
            _replace(target, target)  # fails now, and not after a long job, if the file is open


def check_name(path: Path) -> None:
    """Windows takes "con.csv" for a device, and "a:b" for a hidden stream of the file "a"."""
    for part in path.parts[bool(path.anchor) :] if os.name == "nt" else ():
        if _DEVICE.fullmatch(part) or re.search(r'[<>:"|?*]', part):
            raise ValueError(f"Windows allows no file or folder called {part!r}. Rename it.")


def _replace(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"{target} cannot be written ({error.strerror}). If a program such as a spreadsheet "
            "has it open, close it. Otherwise choose another place."
        ) from None
