import csv
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster

from coblock import metrics
from coblock._report.csv_file import inert, write_csv

NAMES = ["<script>alert(1)</script>", "$x^$", "=1+1", "'@x", "-5", "007", "NA", "雪"]
BLOCKS = "layer,from,to\n" + "".join(
    f"{layer},{name},c{j}\n"
    for layer in ("$x^$", "<b>")
    for i, name in enumerate(NAMES)
    for j in range(12)
    if (i < 4) == (j < 7)
)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_sample_fit_and_score(command):
    command("sample", "--rho", 0.6, "--layers", 15, "-o", "edges.csv.gz", "--truth", "truth.csv")
    result = command("fit", "edges.csv.gz")
    assert result.stdout.startswith("side,node,community,")
    assert "CoBlock ran on the native back end with seed 0" in result.stderr
    assert command("fit", "edges.csv.gz").stdout == result.stdout
    scores = rows_of(command("score", "truth.csv", "-", input=result.stdout).stdout)
    assert [row["side"] for row in scores] == ["row", "column", "worse"]
    assert (
        float(scores[2]["hamming_error"])
        == max(float(row["hamming_error"]) for row in scores[:2])
        < 0.04
    )


def test_the_output_folder(command):
    result = command("fit", "-", "-o", "out", input=BLOCKS)
    assert result.stderr.rstrip().endswith("report.html")
    assert sorted(path.name for path in Path().rglob("*")) == [
        "labels.csv",
        "labels.parquet",
        "model.coblock",
        "out",
        "report.html",
        "summary.json",
    ]
    exact = pd.read_parquet("out/labels.parquet")["node"][:8]
    inert = {row["node"] for row in rows_of(Path("out/labels.csv").read_text("utf-8"))[:8]}
    assert set(exact) == set(NAMES)
    assert inert - set(NAMES) == {"'=1+1", "''@x"}
    assert (
        "worse,20,0.0000,0.0000,1.0000,1.0000"
        in command("score", "out", "out/labels.parquet").stdout
    )

    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["seed"], summary["backend"], summary["sizes"]["column"]) == (
        0,
        "native",
        [7, 5],
    )
    assert "2 names that a spreadsheet would run" in summary["notes"][-1]
    assert {"versions", "options", "timings", "warnings"} <= summary.keys()

    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in page
    assert not re.search(r"<script>alert|<b>|https?:|src=\"(?!data:)", page)


def test_nothing_is_overwritten_unasked_or_half_written(command, monkeypatch):
    Path("out").mkdir()
    Path("out/labels.csv").write_text("mine")
    Path("out/other.txt").write_text("mine")
    arguments = "fit", "-", "-k", 2, "--method", "ncsos", "-o", "out"
    assert "--overwrite" in command(*arguments, input=BLOCKS, fails=True).stderr

    def full_disk(*arguments):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("coblock._report.summary.report", full_disk)
        command(*arguments, "--overwrite", input=BLOCKS, fails=True)
    assert {path.read_text() for path in Path("out").iterdir()} == {"mine"}
    command(*arguments, "--overwrite", input=BLOCKS)
    assert len(list(Path("out").iterdir())) == 6


@pytest.mark.parametrize("text", ["from,to\na,b\n", "from,to,weight\na,a,2\nb,b,0.5\nc,d,0\n"])
@pytest.mark.parametrize("options", [["--directed"], ["--method", "NcDSoS", "-k", 1]])
def test_a_report_on_next_to_nothing(command, text, options):
    assert (
        "The weights count" in command("fit", "-", "-o", "out", *options, input=text).stderr
    ) == ("weight" in text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit nowhere.csv", "does not exist"),
        ("fit - -k 99", "only 8 rows"),
        ("fit - -k 2,x", "expected K or KR,KC"),
        ("fit - --method Sum", "give -k"),
        ("fit - -k 2 --max-clusters 5", "cannot go with -k"),
        ("fit - -k 2 --method Sum --known k.csv", "takes no labels"),
        ("fit - --known nowhere.csv", "does not exist"),
        ("predict . -", "has no model.coblock"),
        ("predict nowhere -", "nowhere"),
        ("fit - --backend tpu", "backend must be"),
        ("fit - --row who", "no column 'who'"),
        ("score - nowhere.csv", "needs 'node' and 'community'"),
        ("sample --rho 7", "rho must be"),
        ("sample -o edges.tsv", "takes a .csv"),
    ],
)
def test_errors_are_one_message(command, arguments, message):
    result = command(*arguments.split(), input=BLOCKS, fails=True)
    assert message in result.stderr
    assert not result.stdout


def test_score_matches_by_name(command):
    Path("a.csv").write_text("node,label\nx,boy\ny,girl\nz,girl\nw,\n")
    Path("b.csv").write_text(
        "side,node,community\nrow,z,0\nrow,v,0\nrow,x,1\nrow,y,0\ncolumn,x,0\n"
    )
    result = command("score", "a.csv", "b.csv")
    assert result.stdout.splitlines()[1:] == ["row,3,0.0000,0.0000,1.0000,1.0000"]
    assert "1 row that only b.csv has" in result.stderr


def test_info_and_doctor(command):
    assert "2 layers, 8 rows x 12 columns, 96 edges" in command("info", "-", input=BLOCKS).stdout
    assert re.search("numpy: works\nnative: works; .* kernels\ncupy: ", command("doctor").stdout)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal(tmp_path):
    (tmp_path / "a.csv").write_text(BLOCKS, "utf-8")
    script = "import pty, sys; pty.spawn([sys.executable, '-m', 'coblock', 'fit', 'a.csv'])"
    shown = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        input=b"",
        capture_output=True,
        env={**os.environ, "TERM": "xterm"},
    ).stdout
    assert b"starting" in shown


def test_the_files_carry_the_tree(command):
    command("sample", "--rho", 0.9, "--layers", 8, "-k", "4,3", "-o", "edges.csv")
    command("fit", "edges.csv", "-k", "2,auto", "--max-clusters", 5, "-o", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    rows = pd.read_csv("out/labels.csv").query("side == 'row'")
    assert [len(sizes) for sizes in summary["sizes"].values()] == [2, 3]
    assert rows["fine_community"].nunique() == 4
    joined = fcluster(summary["trees"]["row"], 2, "maxclust")[rows["fine_community"]]
    assert metrics.ari(joined, rows["community"]) == 1
    assert "Coarser and finer levels" in Path("out/report.html").read_text("utf-8")
    assert (
        "needs the number"
        in command("fit", "edges.csv", "-k", "2,auto", "--method", "Sum", fails=True).output
    )


def test_symmetric_layers_are_called_undirected(command):
    ties = "from,to\n" + "".join(
        f"{i},{j}\n" for i in range(14) for j in range(14) if i % 2 == j % 2
    )
    assert "as undirected" in command("info", "-", input=ties).stdout
    assert "as undirected" in command("fit", "-", "-o", "out", input=ties).stderr
    assert re.search(
        "<span>2</span> <span>communities</span></span></h1>",
        Path("out/report.html").read_text("utf-8"),
    )


@given(st.lists(st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from("\",\r\n='a"))))
def test_any_names_are_written_as_csv(names):
    numbers = [None, 1 / 3, 2.0, 1e12][: len(names)] + [0.5] * (len(names) - 4)
    table = pa.table({"node": pa.array(names, pa.string()), "degree": pa.array(numbers, "f8")})
    write_csv(table, stream := io.StringIO(newline=""))
    _, *rows = csv.reader(io.StringIO(stream.getvalue(), newline=""))
    spelt = ["" if number is None else f"{number:.10g}" for number in numbers]
    assert rows == [[inert(name), text] for name, text in zip(names, spelt, strict=True)]
