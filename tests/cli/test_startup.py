"""What a process waits for. Each case runs the real command, and lists what it imported."""

import re
import subprocess
import sys

import pytest

NEVER = {"sklearn", "pandas", "matplotlib", "cupy", "distributed"}


def imported(folder, *arguments):
    done = subprocess.run(
        [sys.executable, "-v", *arguments], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return set(re.findall(r"^import '([\w.]+)'", done.stderr, re.MULTILINE))


@pytest.mark.parametrize(
    ("arguments", "needed", "spared"),
    [
        ("--help", "click", {"numpy"}),
        ("fit --help", "click", {"numpy"}),
        ("fit edges.csv -k 2 --method NcDSoS", "pyarrow", {"scipy.sparse", "scipy.special"}),
        ("fit edges.csv --directed -o out", "jinja2", {"scipy.sparse", "scipy.special"}),
        ("fit edges.csv --known truth.csv -o out", "jinja2", set()),
        ("score truth.csv truth.csv", "scipy.optimize", set()),
    ],
)
def test_a_command_imports_only_what_it_needs(command, tmp_path, arguments, needed, spared):
    command("sample", "--layers", 4, "--rho", 1, "-o", "edges.csv", "--truth", "truth.csv")
    modules = imported(tmp_path, "-m", "coblock", *arguments.split())
    assert needed in modules
    assert not modules & (NEVER | spared)


def test_the_package_imports_nothing_until_asked(tmp_path):
    modules = imported(tmp_path, "-c", "import coblock; assert 'NcDSoS' in dir(coblock)")
    assert "coblock" in modules
    assert "numpy" not in modules
