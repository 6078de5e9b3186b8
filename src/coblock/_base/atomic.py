"""Writing so that a kill or a full disk leaves the old output or none, never half of the new."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staging(target: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as `target`. Whatever is left in it is removed."""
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
    staged.replace(target)


def flush(path: Path) -> None:
    """Have a file, or all files below a folder, reach the disk."""
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def check_free(*targets: Path, overwrite: bool) -> None:
    for target in targets:
        if target.is_dir():
            raise IsADirectoryError(
                f"{target} is a folder, where a file is to go. Choose another name."
            )
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists. Choose another place, or pass --overwrite.")
