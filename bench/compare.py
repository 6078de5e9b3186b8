"""Fail if coblock has become slower: `python -m bench.compare SAVED.json NEW.json`.

A machine's speed drifts from minute to minute, so times are taken relative to the peers'. It also
stalls, which among dozens of cases slows a few in every run. So those are run again.
"""

import statistics
import subprocess
import sys
from pathlib import Path

from bench.report import load

ALLOWED, N_RUNS = 1.3, 4


def slowdowns(saved, new):
    """By how much each case is slower. One without a peer goes by the drift of all the peers."""
    names = [name for name in new if name in saved]
    drifts = {name: drift for name in names if (drift := _drift(saved[name], new[name]))}
    usual = statistics.median(drifts.values()) if drifts else 1
    return {
        name: new[name]["stats"]["median"]
        / saved[name]["stats"]["median"]
        / drifts.get(name, usual)
        for name in names
    }


def _drift(saved, new):
    """By how much a case's peers are slower."""
    before, after = (case["extra_info"].get("peers", {}) for case in (saved, new))
    ratios = [after[peer]["seconds"] / before[peer]["seconds"] for peer in after if peer in before]
    return statistics.geometric_mean(ratios) if ratios else None


def confirmed(saved, new, run_again):
    """Each case's least slowdown, if `run_again` gives new runs of the cases that are slower."""
    found = slowdowns(saved, new)
    for _ in range(N_RUNS - 1):
        if slower := [new[name] for name, factor in found.items() if factor > ALLOWED]:
            again = slowdowns(saved, new | run_again(slower))
            found |= {own["name"]: min(found[own["name"]], again[own["name"]]) for own in slower}
    return found


def main():
    paths = [Path(name) for name in sys.argv[1:]]

    def run_again(cases):
        print("Again:", *(case["name"] for case in cases), flush=True)
        out = paths[1].with_stem(paths[1].stem + "-again")
        options = "-q", "--full", "-Wignore", "--benchmark-quiet", f"--benchmark-json={out}"
        names = (case["fullname"] for case in cases)
        subprocess.run([sys.executable, "-m", "pytest", *options, *names], check=True)
        return load([out])[1]

    if not (found := confirmed(*(load([path])[1] for path in paths), run_again)):
        sys.exit("The two runs have no case in common.")
    for name, factor in found.items():
        print(f"{factor:5.2f} times as long  {name}{'  SLOWER' * (factor > ALLOWED)}")
    sys.exit(max(found.values()) > ALLOWED)


if __name__ == "__main__":
    main()
