"""Everything that a real GPU can tell of coblock, in one file and within a limit of time.

The steps run in processes of their own, the most telling first. Each may use the time that the
earlier ones have left over, and one that runs out of it keeps what it has printed.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent.parent
_MOST_LINES, _MOST_COLUMNS = 40, 240  # of a step's output
_GRACE = 4  # seconds for an interrupted step to end in
_TIMINGS = "-m", "bench.gpu.timings"
_SIMULATED = "**The device was simulated. No time or ratio below says anything about a GPU.**\n"


class Step(NamedTuple):
    title: str
    share: float  # of the time
    commands: list[list[str]]
    tool: str | None = None  # that it cannot run without


def steps(python, is_small):
    timings = [*python, *_TIMINGS, *["--small"] * is_small]
    tests = ["-q", "-m", "cuda", "--gpu", "--tb=line", "-p", "no:cacheprovider"]
    tests += [
        "tests/backends/cuda/test_formulas.py" if is_small else "--continue-on-collection-errors"
    ]
    sanitized = [
        ["compute-sanitizer", "--tool", tool, "--error-exitcode", "1", *timings, "kernels"]
        for tool in ("memcheck", "racecheck")
    ]
    doctor = [*python, "-m", "coblock", "doctor"]
    return [
        Step("The start, and the self-test", 0.1, [[*timings, "start"]] * 2 + [doctor]),
        Step("Against the CPU", 0.33, [[*timings, "sizes"]]),
        Step("The CUDA tests", 0.33, [[*python, "-m", "pytest", *tests]]),
        Step("Against the baseline in cupyx", 0.1, [[*timings, "cupyx"]]),
        Step("compute-sanitizer", 0.14, sanitized, tool="compute-sanitizer"),
    ]


def run(command, seconds, environment):
    """What a command has printed, and how it has ended."""
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        options = {"stdout": output, "stderr": output, "cwd": ROOT, "env": environment}
        process = subprocess.Popen(command, **options, start_new_session=True)
        try:
            outcome = "failed" if process.wait(max(seconds - _GRACE, 0)) else "passed"
        except subprocess.TimeoutExpired:
            outcome = "ran out of time"
        finally:
            _stop(process)
        output.seek(0)
        return output.read().splitlines(), outcome


def _stop(process):
    """An interrupt comes first, on which pytest and the timings sum up what they have."""
    if process.poll() is None and os.name == "posix":
        os.killpg(process.pid, signal.SIGINT)
        try:
            process.wait(_GRACE - 1)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def section(step, deadline, environment):
    """A step's part of the report, and whether nothing in it has failed."""
    if step.tool and not shutil.which(step.tool):
        return f"## {step.title}: not installed\n", True
    began, lines, outcomes = time.monotonic(), [], []
    for command in step.commands:
        printed, outcome = run(command, deadline - time.monotonic(), environment)
        lines += printed
        outcomes.append(outcome)
    if len(lines) > _MOST_LINES:
        lines = [f"({len(lines) - _MOST_LINES} earlier lines are left out)", *lines[-_MOST_LINES:]]
    text = "\n".join(line.replace(str(ROOT), ".")[:_MOST_COLUMNS] for line in lines)
    outcome = next(kind for kind in ("failed", "ran out of time", "passed") if kind in outcomes)
    heading = f"## {step.title}: {outcome}, after {time.monotonic() - began:.0f} s"
    return f"{heading}\n\n```text\n{text}\n```\n", outcome != "failed"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "out" / "gpu-report.md")
    parser.add_argument("--seconds", type=float, default=470, help="the limit for all steps")
    parser.add_argument("--simulated", action="store_true", help="try it without a GPU, small")
    options = parser.parse_args(arguments)
    python = [sys.executable, *["-m", "tests.backends.cuda.simulator"] * options.simulated]
    parts = [
        f"# coblock on a GPU, {time.strftime('%Y-%m-%d')}\n",
        *[_SIMULATED] * options.simulated,
    ]
    options.output.parent.mkdir(parents=True, exist_ok=True)
    deadline, has_passed = time.monotonic(), True
    with tempfile.TemporaryDirectory() as cache:
        paths = os.pathsep.join(filter(None, [str(ROOT / "src"), os.environ.get("PYTHONPATH")]))
        settings = {"PYTHONPATH": paths, "PYTHONUNBUFFERED": "1", "CUPY_CACHE_DIR": cache}
        for step in steps(python, options.simulated):
            deadline += step.share * options.seconds
            text, is_sound = section(step, deadline, os.environ | settings)
            print(text, flush=True)
            parts.append(text)
            options.output.write_text("\n".join(parts), encoding="utf-8")
            has_passed &= is_sound
    print(f"The report is in {options.output}.")
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
