"""Writing so that a kill or a full disk leaves the old output or none, never half of the new."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", re.IGNORECASE)
_UNFINISHED = "unfinished-overwrite"


@contextmanager
def staging(target: Path) -> Iterator[Path]:
    """Provide a hidden folder on the same disk as `target`, and remove what is left in it."""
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
    """Move a staged file into place in one step; or a staged folder, if none is there yet."""
    flush(staged)
    _replace(staged, target)


def publish_into(staged: Path, folder: Path, stale: Sequence[Path]) -> None:
    """Move all files of a `staging` folder up into `folder`, and remove the `stale` ones.

    Ctrl-C takes effect after the last move. While old and new files are mixed, the remaining new
    ones wait in a visible folder, which `check_finished` finds after a kill.
    """
    flush(staged)
    waiting, interrupt = folder / f"{_UNFINISHED}{staged.name.removeprefix('.partial')}", None
    while True:
        try:
            if staged.exists():
                staged.rename(waiting)
            for file in stale:
                file.unlink(missing_ok=True)
            for file in sorted(waiting.glob("*")):
                _replace(file, folder / file.name)
            for left in folder.glob(f"{_UNFINISHED}-*"):  # with any that an earlier kill has left
                shutil.rmtree(left)
            break
        except KeyboardInterrupt as error:
            interrupt = error
    if interrupt:
        raise interrupt


def check_finished(folder: Path) -> None:
    """Refuse a folder in which `publish_into` was killed, or failed, before its last move."""
    if left := max(folder.glob(f"{_UNFINISHED}-*/*"), key=os.path.getmtime, default=None):
        raise ValueError(
            f"{folder} may hold files of two fits, as an --overwrite was cut off. To finish it, "
            f"move the files in {left.parent} up into {folder}. Or fit again with --overwrite."
        )


def flush(path: Path) -> None:
    """Force a file, or all files below a folder, to disk."""
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def check_free(*targets: Path, overwrite: bool) -> None:
    """Refuse targets that cannot be written, or that may not be, before a long job begins."""
    for target in targets:
        check_name(target)
        check_writable(target)
        if target.is_dir():
            raise IsADirectoryError(
                f"{target} is a folder, where a file is to go. Choose another name."
            )
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists. Choose another place, or pass --overwrite.")
        if target.exists() and os.name == "nt":
            _replace(target, target)  # fails now, and not after a long job, if the file is open


def check_writable(target: Path) -> None:
    """Try to create a file in the nearest folder above `target` that exists."""
    nearest = next(filter(os.path.lexists, target.absolute().parents))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise type(error)(
            f"{target} cannot be written, as no file can be made in {nearest} ({error.strerror}). "
            "Choose another place."
        ) from None


def check_name(path: Path) -> None:
    """On Windows, refuse names such as "con.csv" (a device) and "a:b" (a hidden stream)."""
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
