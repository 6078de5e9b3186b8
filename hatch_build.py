"""Compiles the kernels while coblock is installed. It installs without them too."""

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
    "ziglang>=0.15,<0.18; platform_machine in 'x86_64 AMD64 aarch64 arm64 ARM64'"
    " and sys_platform in 'linux darwin win32'"
)


class Kernels(BuildHookInterface):
    @property
    def builder(self):
        return SimpleNamespace(**runpy.run_path(str(Path(self.root, "src", NATIVE, "build.py"))))

    def dependencies(self):
        """A machine without a compiler borrows one from PyPI, for the build alone."""
        return [] if os.environ.get("CXX") or self.builder.find_compiler() else [ZIG]

    def initialize(self, version, build_data):
        builder = self.builder
        self.scratch = tempfile.TemporaryDirectory()
        folder = builder.LIBRARIES if version == "editable" else Path(self.scratch.name)
        missing = [x for x in builder.LEVELS if not (folder / builder.library_name(x)).exists()]
        try:
            builder.build(missing, folder)
        except OSError as error:
            print(f"coblock is installed without its kernels. {error}", file=sys.stderr)
            return
        if version != "editable":
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(folder)] = f"{NATIVE}/{builder.LIBRARIES.name}"
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")

    def finalize(self, version, build_data, artifact_path):
        self.scratch.cleanup()
