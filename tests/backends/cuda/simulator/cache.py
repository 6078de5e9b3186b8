"""What NVRTC and GCC have compiled, kept with the Python environment under a hash of the input."""

import hashlib
import os
import subprocess
import sys
import threading
from pathlib import Path

FOLDER = Path(os.environ.get("COBLOCK_SIMULATOR_CACHE", Path(sys.prefix, "simulator")))


def cached(key, suffix, write):
    """The path of a file, which `write(path)` makes unless it is there."""
    path = FOLDER / (hashlib.sha1(key.encode()).hexdigest() + suffix)
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        write(draft := path.with_suffix(f".{os.getpid()}-{threading.get_ident()}"))
        draft.replace(path)
    return path


def compiled(source, language, *options, headers=()):
    """A shared library. The `headers` are the paths of all files that the source includes."""

    def write(path):
        folders = {f"-I{header.parent}" for header in headers}
        command = ["g++", "-x", language, "-", "-shared", "-fPIC", *folders, *options, "-o", path]
        done = subprocess.run(command, input=source, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(done.stderr)

    included = [header.read_text() for header in headers]
    return cached(repr([source, language, options, included]), ".so", write)


def symbols(path, *options):
    """What `nm` lists."""

    def write(listing):
        listing.write_bytes(subprocess.check_output(["nm", *options, path]))

    return cached(repr([path, Path(path).stat().st_mtime, options]), ".txt", write).read_text()
