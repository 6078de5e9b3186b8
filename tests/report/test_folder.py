"""A finished fit is never lost, and a folder never holds two fits unnoticed."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import coblock

FILES = {"labels.csv", "labels.parquet", "model.coblock", "report.html", "summary.json"}


@pytest.fixture
def refit(command):
    """`out` holds a fit of 70 nodes. The arguments replace it by one of 110."""
    for name, n in (("old.csv", 30), ("new.csv", 70)):
        command("sample", "--rows", n, "--columns", 40, "--layers", 30, "--rho", 1, "-o", name)
    command("fit", "old.csv", "-o", "out", "--graphml")
    return "fit", "new.csv", "-o", "out", "--overwrite"


def sizes(folder="out"):
    """The number of nodes by each file that has it."""
    summary = json.loads(Path(folder, "summary.json").read_text("utf-8"))
    tables = pd.read_csv(f"{folder}/labels.csv"), pd.read_parquet(f"{folder}/labels.parquet")
    return {
        *map(len, tables),
        len(coblock.load(folder).to_frame()),
        sum(summary["network"]["shape"][1:]),
    }


def names(folder="out"):
    return {path.name for path in Path(folder).iterdir()}


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_an_earlier_fits_graphml_goes_with_it(command, refit):
    assert "Removed" in command(*refit).stderr
    assert (names(), sizes()) == (FILES, {110})
    Path("out/network.graphml").write_text("mine")
    command(*refit)
    assert Path("out/network.graphml").read_text() == "mine"


def test_a_graphml_that_is_the_input_stays(command, refit):
    assert "stays" in command("fit", "out/network.graphml", *refit[2:]).stderr
    assert names() == {*FILES, "network.graphml"}


@pytest.mark.parametrize("n_moves", range(5))
def test_ctrl_c_waits_for_the_last_move(command, refit, monkeypatch, n_moves):
    replace, moves = os.replace, []

    def interrupted(source, target):
        if (
            Path(target).parent.name == "out"
            and moves.append(target) is None
            and len(moves) == n_moves + 1
        ):
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    assert "Aborted" in command(*refit, fails=True).stderr
    assert (names(), sizes()) == (FILES, {110})


KILLED = """
import os, sys
from coblock._cli import main
replace = os.replace
os.replace = lambda a, b: os._exit(9) if str(b).endswith(sys.argv[1]) else replace(a, b)
main(sys.argv[2:])
"""


@pytest.mark.parametrize("way_out", ["move", "refit"])
def test_a_kill_between_the_moves_is_noticed(command, refit, way_out):
    last = os.path.join("out", "summary.json" if way_out == "move" else "labels.parquet")  # noqa: PTH118
    assert subprocess.run([sys.executable, "-c", KILLED, last, *refit]).returncode == 9
    with pytest.raises(ValueError, match="two fits"):
        coblock.load("out")
    for arguments in (["predict", "out", "new.csv"], ["fit", "new.csv", "--start", "out"]):
        message = command(*arguments, fails=True).stderr
        assert "two fits" in message
    if way_out == "move":
        for file in Path(re.search(r"the files in (\S+)", message)[1]).iterdir():
            file.replace(Path("out", file.name))
    else:
        command(*refit)
        assert names() == FILES
    assert sizes() == {110}


@pytest.mark.parametrize("output", ["old.csv/out", "old.csv/a/b", "read-only"])
def test_an_output_that_cannot_be_written_is_refused_before_the_fit(
    command, refit, monkeypatch, output
):
    monkeypatch.setattr("coblock._cli.fit.read", failing(AssertionError("the input was read")))
    if output == "read-only":  # which chmod would not make it for root
        monkeypatch.setattr(
            tempfile, "TemporaryFile", failing(PermissionError(13, "Permission denied"))
        )
    assert "cannot be written" in command("fit", "new.csv", "-o", output, fails=True).stderr


@pytest.mark.parametrize(
    ("step", "error", "words"),
    [
        (
            "pyarrow.parquet.write_table",
            OSError(28, "No space left"),
            "labels.parquet could not be written: No space left.",
        ),
        (
            "coblock._report.summary.report",
            MemoryError(),
            "report.html could not be written: MemoryError.",
        ),
        (
            "coblock._cli.fit.quality_of",
            RuntimeError("The cluster has gone."),
            "The cluster has gone.",
        ),
    ],
)
def test_a_fit_whose_output_fails_is_rescued(command, refit, monkeypatch, step, error, words):
    expected = command("fit", "new.csv").stdout
    monkeypatch.setattr(step, failing(error))
    message = command(*refit, fails=True).stderr
    assert words in message
    folder = Path(re.search(r"saved in (.*)\.$", message)[1])
    assert (folder / "labels.csv").read_text("utf-8") == expected
    assert len(coblock.load(folder).to_frame()) == 110
    assert (names(), sizes()) == ({*FILES, "network.graphml"}, {70})


def test_with_every_disk_full_the_labels_go_to_standard_output(command, refit, monkeypatch):
    expected = command("fit", "new.csv").stdout
    monkeypatch.setattr(os, "fsync", failing(OSError(28, "No space left")))
    result = command(*refit, fails=True)
    assert "No space left" in result.stderr
    assert result.stdout == expected
