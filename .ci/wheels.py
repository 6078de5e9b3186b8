"""`make wheels`: the source distribution, and from it a checked wheel for each platform."""

import os
import platform
import re
import runpy
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
DIST = ROOT / "dist"
TAGS = runpy.run_path(str(ROOT / "hatch_build.py"))["TARGETS"]


def run(*arguments, cwd=ROOT, **environment):
    options = {"cwd": cwd, "env": os.environ | environment, "capture_output": True, "text": True}
    if (done := subprocess.run([sys.executable, "-m", *arguments], **options)).returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def check_glibc(wheel):
    """auditwheel must find that it needs no newer C library than its tag says, and no other one."""
    report = " ".join(run("auditwheel", "show", wheel).split())
    found = re.search(r'consistent with the following platform tag: "manylinux_2_(\d+)_', report)
    assert found, report
    assert int(found[1]) <= 17, report


def check_neon(wheel):
    """The kernels must be full of FMLA (vector), which is NEON's multiply and add."""
    with zipfile.ZipFile(wheel) as archive:
        [library] = (archive.read(name) for name in archive.namelist() if "/compiled/" in name)
    words = np.frombuffer(library, "<u4", len(library) // 4)
    assert np.count_nonzero(words & 0xFFA0FC00 == 0x4E20CC00) > 100, wheel


def check_fit(wheel, folder):
    """It must run on its own kernels, where no compiler can be found."""
    shutil.unpack_archive(wheel, folder, "zip")
    bare = {"cwd": folder, "PYTHONPATH": str(folder), "PATH": "", "CXX": "none"}
    run("coblock", "sample", "-o", "edges.csv", **bare)
    run("coblock", "fit", "edges.csv", "--backend", "native", "-o", "out", **bare)


def main():
    shutil.rmtree(DIST, ignore_errors=True)
    run("hatchling", "build", "--target", "sdist")
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(next(DIST.iterdir())) as archive:
            archive.extractall(scratch, filter="data")
        [source] = Path(scratch).iterdir()
        for tag in TAGS:
            run("hatchling", "build", "-t", "wheel", "-d", DIST, cwd=source, COBLOCK_WHEEL=tag)
            [wheel] = DIST.glob(f"*-py3-none-{tag}.whl")
            if "linux" in tag:
                check_glibc(wheel)
            if tag.endswith(("aarch64", "arm64")):
                check_neon(wheel)
            if tag.endswith(platform.machine()) and sys.platform in tag:
                check_fit(wheel, Path(scratch, "installed"))
            print(f"{wheel.name}: {wheel.stat().st_size / 1e6:.1f} MB", flush=True)
    print(run("twine", "check", "--strict", *sorted(DIST.iterdir())), end="")


if __name__ == "__main__":
    main()
