"""The loops of the compiled kernels, from NVRTC and nvdisasm."""

import re
import subprocess
import tempfile
from collections import Counter
from importlib.metadata import files
from pathlib import Path
from typing import NamedTuple

from tests.backends.cuda.nvrtc import compiled

_INSTRUCTION = re.compile(r"\s+/\*[0-9a-f]+\*/\s+(?:@!?U?P\w+ )?([\w.]+)(.*)")


class Loop(NamedTuple):
    n_instructions: int
    loads: Counter  # from device memory, by their width in bits

    @property
    def for_an_edge_and_column(self):
        """Of a float32 gather, which fetches four columns of one edge with each 128-bit load."""
        return self.n_instructions / (4 * self.loads[128])


def inner_loops(arch=89):
    """For each kernel, its innermost loops that load from device memory."""
    cubin, symbols, _ = compiled(arch)
    [tool] = (f.locate() for f in files("nvidia-cuda-nvdisasm") if f.stem == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kernels.cubin")).write_bytes(cubin)
        text = subprocess.check_output(
            [tool, "--print-code", path], text=True, stderr=subprocess.PIPE
        )
    sections = re.split(r"^\.text\.(\w+):$", text, flags=re.MULTILINE)
    code = dict(zip(sections[1::2], sections[2::2], strict=True))
    return {name: list(_loops(code[symbol])) for name, symbol in symbols.items()}


def _loops(code):
    operations, labels, last_end = [], {}, 0
    for line in code.splitlines():
        if line.startswith(".L"):
            labels[line.rstrip(":")] = len(operations)
        elif found := _INSTRUCTION.match(line):
            operations.append(found[1])
            target = re.search(r"\.L\w+", found[2])
            if found[1].startswith("BRA") and target and target[0] in labels:
                body = operations[labels[target[0]] :]
                loads = Counter(_bits(name) for name in body if name.startswith(("LDG", "LD.")))
                if loads and labels[target[0]] >= last_end:
                    yield Loop(len(body), loads)
                last_end = len(operations)


def _bits(load):
    return int(found[1]) if (found := re.search(r"\.[US]?(8|16|64|128)\b", load)) else 32
