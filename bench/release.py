"""An earlier release as a peer. It runs in a process of its own, on inputs that it draws itself."""

import io
import subprocess
import sys
import tarfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

ROOT = Path(__file__).parent.parent
VERSION, COMMIT = "0.3.0", "ffc6971"


class Release:
    name = f"coblock {VERSION}"
    source = ROOT / ".venv" / "releases" / VERSION / "src"

    def __init__(self):
        if not self.source.exists():  # its kernels are compiled on first use
            command = ["git", "archive", COMMIT, "src"]
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(self.source.parent, filter="data")
        self._pool = ProcessPoolExecutor(1, get_context("spawn"), _use, (str(self.source),))

    def peer(self, drawn, workload, estimator, n_clusters):
        """The call that gives the labels of `drawn(workload)`, whose first item is the layers."""
        submit = partial(self._pool.submit, _fit, drawn, workload)
        submit("NcDSoS", 2).result()  # so that drawing and importing are not timed
        return {self.name: lambda: submit(estimator, n_clusters).result()}

    def close(self):
        self._pool.shutdown()


def _use(source):
    assert "coblock" not in sys.modules
    sys.path.insert(0, source)
    warnings.simplefilter("ignore")


def _fit(drawn, workload, estimator, n_clusters):
    import coblock

    model = getattr(coblock, estimator)(n_clusters, random_state=0).fit(drawn(workload)[0])
    return model.row_labels_, model.column_labels_
