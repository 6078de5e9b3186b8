"""Fail if coblock has become slower: `python -m bench.compare SAVED.json NEW.json`.

A machine's speed drifts from minute to minute, so times are taken relative to the peers'.
"""

import statistics
import sys
from pathlib import Path

from bench.report import load

ALLOWED = 1.3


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
    """By how much a case's first peer is slower."""
    before, after = (case["extra_info"].get("peers", {}) for case in (saved, new))
    peer = next(iter(after), None)
    return after[peer]["seconds"] / before[peer]["seconds"] if peer in before else None


def main():
    saved, new = (load([Path(name)])[1] for name in sys.argv[1:])
    if not (found := slowdowns(saved, new)):
        sys.exit("The two runs have no case in common.")
    for name, factor in found.items():
        print(f"{factor:5.2f} times as long  {name}{'  SLOWER' * (factor > ALLOWED)}")
    sys.exit(max(found.values()) > ALLOWED)


if __name__ == "__main__":
    main()
