"""Compiles the kernels into a wheel. A build for this machine goes on without them if it must.

With COBLOCK_WHEEL set to one of the tags below, Zig compiles them for that platform instead.
"""

import os
import runpy
import sys
import sysconfig
import tempfile
from pathlib import Path
from types import SimpleNamespace

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

NATIVE = "coblock/_backends/native"
ZIG = (
    "ziglang>=0.17,<0.18; platform_machine in 'x86_64 AMD64 aarch64 arm64 ARM64'"
    " and sys_platform in 'linux darwin win32'"
)
TARGETS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "win_amd64": "x86_64-windows-gnu",
}


class Kernels(BuildHookInterface):
    @property
    def builder(self):
        return SimpleNamespace(**runpy.run_path(str(Path(self.root, "src", NATIVE, "build.py"))))

    def dependencies(self):
        """A machine without a compiler borrows one from PyPI, for the build alone."""
        has_compiler = os.environ.get("CXX") or self.builder.find_compiler()
        return [] if has_compiler and not os.environ.get("COBLOCK_WHEEL") else [ZIG]

    def initialize(self, version, build_data):
        builder = self.builder
        self.scratch = tempfile.TemporaryDirectory()
        folder = builder.LIBRARIES if version == "editable" else Path(self.scratch.name)
        if tag := os.environ.get("COBLOCK_WHEEL"):
            if tag not in TARGETS:
                raise ValueError(f"COBLOCK_WHEEL is {tag!r}, but must be one of {list(TARGETS)}.")
            builder.build(builder.levels_for(TARGETS[tag]), folder, TARGETS[tag])
        else:
            tag = builder.wheel_tag(sysconfig.get_platform())
            levels = builder.levels_for(builder.this_machine())
            missing = [x for x in levels if not (folder / builder.library_name(x)).exists()]
            try:
                builder.build(missing, folder)
            except OSError as error:
                print(f"coblock is installed without its kernels. {error}", file=sys.stderr)
                return
        if version != "editable":
            build_data["force_include"][str(folder)] = f"{NATIVE}/{builder.LIBRARIES.name}"
            build_data.update(pure_python=False, tag=f"py3-none-{tag}")

    def finalize(self, version, build_data, artifact_path):
        self.scratch.cleanup()
