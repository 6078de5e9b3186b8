"""What differs between Linux, macOS and Windows. Each test runs wherever its case can arise."""

import io
import os
import subprocess
import sys
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import coblock
from coblock._backends.native.build import wheel_tag
from coblock._base.messages import for_shell
from coblock._cli.watch import watching
from tests.reference import dense

on_windows = pytest.mark.skipif(os.name != "nt", reason="only Windows has this case")
COBLOCK = [sys.executable, "-m", "coblock"]
NAMES = ["東京", "Łódź", "two\nlines", "θ"]
FIT = "fit", "edges.csv", "-k", "1"


@pytest.fixture
def edges(command):
    lines = [f'"{row}","{column}",市' for row in NAMES for column in NAMES if row != column]
    Path("edges.csv").write_bytes("\n".join(["row,column,layer", *lines, ""]).encode())


@pytest.mark.usefixtures("edges")
@pytest.mark.parametrize("arguments", ["sample --help", "info edges.csv", " ".join(FIT) + " -o 都"])
def test_a_console_that_is_not_utf_8_and_no_default_encoding(arguments):
    strict = ["-X", "warn_default_encoding", "-W", "error::EncodingWarning:coblock"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    line = [sys.executable, *strict, "-m", "coblock", *arguments.split()]
    done = subprocess.run(line, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout or b"Wrote" in done.stderr


@pytest.mark.usefixtures("edges")
def test_labels_on_standard_output_are_utf_8_with_their_own_line_ends():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    output = subprocess.run([*COBLOCK, *FIT], env=environment, capture_output=True).stdout
    assert all(name.encode() in output for name in NAMES)
    assert b"\r" not in output


def test_a_reader_that_has_enough_is_no_error():
    line = [*COBLOCK, "sample", "--rows", "2000", "--columns", "2000"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"layer,row,column\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize("word", ["plain", "two words", "it's", "a,b", "a&b", "C:\\my data\\x.csv"])
def test_advice_can_be_typed_into_this_systems_shell(word):
    line = f'"{sys.executable}" -c "import sys; print(sys.argv[1:])" {for_shell(word)}'
    assert subprocess.check_output(line, shell=True, text=True).strip() == str([word])


def test_a_store_is_replaced_while_it_is_mapped(tmp_path):
    first, second = (coblock.Network.from_layers(np.eye(3) * weight) for weight in (2, 3))
    first.save(tmp_path / "store")
    mapped = coblock.Network.open(tmp_path / "store")._edges.shards("columns")[0].load()
    second.save(tmp_path / "store", overwrite=True)
    assert_array_equal(dense(coblock.Network.open(tmp_path / "store")), dense(second))
    assert_array_equal(mapped.weights, 2)
    del mapped
    second.save(tmp_path / "store", overwrite=True)
    assert len(list(tmp_path.glob("store/data-*"))) == 1


def test_members_of_a_tar_archive_that_differ_in_capitals_are_never_lost(tmp_path):
    with tarfile.open(path := tmp_path / "sites.tar", "w") as archive:
        for name, text in (("a.csv", b"row,column\nx,y\n"), ("A.csv", b"row,column\nu,v\n")):
            (member := tarfile.TarInfo(name)).size = len(text)
            archive.addfile(member, io.BytesIO(text))
    if (tmp_path / "SITES.TAR").exists():
        with pytest.raises(ValueError, match=r"takes 'A\.csv' for another"):
            coblock.read(path)
    else:
        assert coblock.read(path).n_edges == 2


@on_windows
@pytest.mark.usefixtures("edges")
def test_results_that_are_open_in_a_spreadsheet_are_refused_at_once_and_stay(command):
    command(*FIT, "-o", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with Path("out/summary.json").open("rb"):
        result = command(*FIT, "--seed", 1, "-o", "out", "--overwrite", fails=True)
    assert "has it open, close it" in result.stderr
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@on_windows
@pytest.mark.usefixtures("edges")
@pytest.mark.parametrize("name", ["aux", "results\\CON.old", "run:1", "what?"])
def test_a_name_that_windows_reserves(command, name):
    for arguments in (FIT, ("convert", "edges.csv")):
        assert "Windows allows no file" in command(*arguments, "-o", name, fails=True).stderr


@pytest.mark.parametrize(
    ("system", "tag"),
    [
        ("macosx-14.6-arm64", "macosx_14_0_arm64"),
        ("macosx-26-arm64", "macosx_26_0_arm64"),
        ("macosx-10.13-x86_64", "macosx_10_13_x86_64"),
        ("linux-x86_64", "linux_x86_64"),
    ],
)
def test_a_source_build_gets_a_tag_that_installers_know(system, tag):
    assert wheel_tag(system) == tag


@pytest.mark.filterwarnings("always::RuntimeWarning")
@pytest.mark.parametrize(("machine", "n_reported"), [("arm64", 0), ("x86_64", 1)])
def test_apple_silicons_false_warnings_are_not_the_fits(monkeypatch, machine, n_reported):
    monkeypatch.setattr("sys.platform", "darwin")
    monkeypatch.setattr("platform.machine", lambda: machine)
    with watching() as record:
        warnings.warn("overflow encountered in matmul", RuntimeWarning, stacklevel=1)
    assert len(record.warnings) == n_reported


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_under_a_cap_on_addresses_arrow_reserves_none():
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))\n"
        "import coblock.__main__ as command\n"
        "def main(**_): import pyarrow; print(pyarrow.default_memory_pool().backend_name)\n"
        "command.main = main; command.start()"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "system\n"
