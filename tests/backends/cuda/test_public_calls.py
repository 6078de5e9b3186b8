"""Every public call that takes `backend=` against the CPU, and CuPy's arrays as arguments."""

import inspect

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from coblock import metrics
from coblock._backends import off_device
from tests.backends.cuda.fits import fit, new_network
from tests.expected import NEGATIVE_EIGENVALUE, allowing
from tests.reference import dense, gram, labels_of, planted

pytestmark = pytest.mark.usefixtures("gpu", "quick")

LAYERS, (ROWS, COLUMNS) = planted(200, 150, 6, 1, seed=0)
LAYERS = LAYERS * 1.0
EDGES = np.nonzero(LAYERS)
POINTS = np.random.default_rng(0).normal(size=(5000, 3)) + 9 * np.eye(3)[np.arange(5000) % 3]
BLOCKS = np.array([[[0.5, 0.1], [0.1, 0.4]]] * 2)


def fitted(estimator):
    def call(backend):
        model = fit(new_network(), backend, estimator)
        assert model.backend_ == backend
        return labels_of(model)

    return call


def after_a_fit(backend):
    network = coblock.Network.from_layers(LAYERS)
    model = fit(network, backend, coblock.CoBlock)
    return (
        *(model.predict(network), model.predict_by_layer(network), model.predict_proba(network)),
        *(model.score(network), model.predict_edges([0], [1], [2]), *model.cut(2)),
        model.recommend(2)["probability"],
        model.check().p_value < 0.01,
    )


def scanned(backend):
    labels = np.arange(200) % 2
    layers = dense(coblock.sample(labels, labels, BLOCKS, random_state=0))
    network = coblock.Network.from_layers(layers, directed=True)
    return [coblock.scan_agreement(network, 2, backend=backend, random_state=0)["ari"]]


def eigenpairs(backend):
    operators = (
        coblock.gram_operator(LAYERS, backend=backend),
        gram(LAYERS),
        sp.csr_array(gram(LAYERS)),
    )
    found = (coblock.top_eigenpairs(operator, 2, backend=backend) for operator in operators)
    return [abs(off_device(array)) for pair in found for array in pair]


def clustered(backend):
    model = coblock.KMeans(3, backend=backend, random_state=0).fit(POINTS)
    return model.labels_, model.predict(POINTS), model.inertia_


ESTIMATORS = "CoBlock", "NcDSoS", "DSoG", "NcSoS", "SoG", "NcSum", "Sum"
CALLS = {
    **{name: fitted(getattr(coblock, name)) for name in ESTIMATORS},
    "after a fit": after_a_fit,
    "scan_agreement": scanned,
    "top_eigenpairs": eigenpairs,
    "KMeans": clustered,
    "debiased_gram": lambda b: [off_device(coblock.debiased_gram(LAYERS, backend=b))],
    "gram_operator": lambda b: [coblock.gram_operator(LAYERS, backend=b).matvec(ROWS)],
    "sample": lambda b: [dense(coblock.sample(ROWS, ROWS, BLOCKS, backend=b, random_state=0))],
    "make_network": lambda b: [
        dense(coblock.make_network(90, 80, 4, backend=b, random_state=0)[0])
    ],
    "from_layers": lambda b: [
        dense(coblock.Network.from_layers(map(sp.coo_array, LAYERS), backend=b))
    ],
    "from_edges": lambda b: [dense(coblock.Network.from_edges(*EDGES, backend=b))],
    "read": lambda b: [
        dense(
            coblock.read(
                pd.DataFrame(np.transpose(EDGES), columns=["layer", "row", "column"]), backend=b
            )
        )
    ],
}


def test_no_call_is_left_out():
    owners = {**vars(coblock.Network), **{name: getattr(coblock, name) for name in coblock.__all__}}
    calls = {name: getattr(call, "__func__", call) for name, call in owners.items()}
    public = {name: call for name, call in calls.items() if callable(call) and name[0] != "_"}
    takers = {
        name for name, call in public.items() if "backend" in inspect.signature(call).parameters
    }
    assert takers == set(CALLS) - {"after a fit"}


@pytest.mark.parametrize("name", CALLS)
@allowing(NEGATIVE_EIGENVALUE)
def test_a_device_agrees_with_the_cpu(monkeypatch, name):
    monkeypatch.setattr("coblock._backends.choice.LARGE_JOB", 0)
    for found, expected in zip(CALLS[name]("cupy"), CALLS[name]("native"), strict=True):
        if np.asarray(expected).dtype.kind == "i":
            assert metrics.ari(found.ravel(), expected.ravel()) > 0.99
        else:
            assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_the_commands_agree_with_the_cpu(command):
    found = {}
    for backend in ("cupy", "native"):
        chosen = "--backend", backend
        command("sample", "--rows", 200, "--rho", 1, "--layers", 9, "-o", f"{backend}.csv", *chosen)
        command("fit", "cupy.csv", "-o", backend, *chosen)
        predicted = command("predict", backend, f"{backend}.csv", *chosen).stdout
        found[backend] = [line.split(",")[:4] for line in predicted.splitlines()]
    assert found["cupy"] == found["native"]


def model():
    return coblock.CoBlock((2, 3), backend="native", random_state=0)


KNOWN = np.where(np.arange(200) % 5, -1, ROWS)
ATTRIBUTES = np.c_[ROWS, np.arange(200) % 7] * 1.0
WITH_ARRAYS = {
    "from_edges": lambda a: dense(coblock.Network.from_edges(*map(a, EDGES), a(EDGES[1] + 0.5))),
    "names": lambda a: (
        coblock.Network.from_layers(LAYERS, row_names=a(np.arange(200) * 2)).row_names
    ),
    "read": lambda a: dense(coblock.read(a(LAYERS))),
    "read a list": lambda a: dense(coblock.read([a(layer) for layer in LAYERS], binary=True)),
    "sample": lambda a: dense(
        coblock.sample(a(ROWS), a(ROWS), a(BLOCKS), a(ROWS / 2), random_state=0)
    ),
    "ari": lambda a: metrics.ari(a(ROWS), a(KNOWN)),
    "nmi": lambda a: metrics.nmi(a(ROWS), KNOWN),
    "errors": lambda a: [
        f(ROWS, a(KNOWN)) for f in (metrics.hamming_error, metrics.clustering_error)
    ],
    "modularity": lambda a: metrics.modularity(a(LAYERS), a(ROWS), a(COLUMNS)),
    "n_clusters": lambda a: (
        model().set_params(n_clusters=a(np.array([2, 3]))).fit(LAYERS).row_labels_
    ),
    "layer_weights": lambda a: (
        model().set_params(layer_weights=a(np.arange(6.0))).fit(LAYERS).row_labels_
    ),
    "known labels": lambda a: model().fit(LAYERS, known_rows=a(KNOWN)).row_labels_,
    "attributes": lambda a: model().fit(LAYERS, row_attributes=a(ATTRIBUTES)).row_labels_,
    "predict": lambda a: model().fit(a(LAYERS)).predict(a(LAYERS[:, :50])),
    "score": lambda a: model().fit(LAYERS).score(a(LAYERS)),
    "predict_edges": lambda a: model().fit(LAYERS).predict_edges(*(a(end[:9]) for end in EDGES)),
    "recommend": lambda a: model().fit(LAYERS).recommend(1, a(np.array(2)))["column"],
    "KMeans": lambda a: coblock.KMeans(3, random_state=0).fit(a(POINTS)).predict(a(POINTS[:9])),
    "product": lambda a: off_device(coblock.gram_operator(LAYERS) @ a(ROWS * 1.0)),
}


@pytest.mark.parametrize("name", WITH_ARRAYS)
def test_cupys_arrays_work_wherever_numpys_do(gpu, name):
    assert_allclose(WITH_ARRAYS[name](gpu.cupy.asarray), WITH_ARRAYS[name](np.asarray))


def test_methods_of_scipy_and_scikit_learn_tell_what_to_call(gpu):
    matrix = gpu.cupy.asarray(LAYERS[0])
    with pytest.raises(TypeError, match=r"use `\.get\(\)`"):
        coblock.gram_operator(LAYERS).matvec(matrix[:, 0])
    with pytest.raises(TypeError, match=r"use `\.get\(\)`"):
        model().fit(LAYERS).get_submatrix(0, matrix)


def test_kmeans_tells_what_to_do_with_a_sparse_matrix(gpu):
    with pytest.raises(TypeError, match=r"sparse matrix.*X\.toarray\(\)"):
        coblock.KMeans(2).fit(gpu.sparse(sp.csr_matrix(POINTS)))


@pytest.mark.parametrize("backend_name", ["auto", "native"])
def test_the_eigenpairs_of_a_linear_operator_of_cupyx(gpu, backend_name):
    from cupyx.scipy.sparse.linalg import aslinearoperator

    operator = aslinearoperator(gpu.cupy.asarray(gram(LAYERS)))
    values, _ = coblock.top_eigenpairs(operator, 2, "largest", backend=backend_name)
    assert_allclose(off_device(values), np.linalg.eigvalsh(gram(LAYERS))[:-3:-1])


@pytest.mark.parametrize("kind", ["dense", "sparse", "on the host"])
def test_denormal_weights_are_not_lost(gpu, kind):
    """CuPy compiles every kernel to flush float32 below 1.2e-38 to zero."""
    layers = LAYERS.astype("f4") * np.where(ROWS, 1e-40, 3e-40).astype("f4")[:, None]
    given = {
        "dense": lambda: gpu.cupy.asarray(layers),
        "sparse": lambda: [gpu.sparse(sp.csr_matrix(layer)) for layer in layers],
        "on the host": lambda: layers,
    }[kind]()
    network = coblock.Network.from_layers(given)
    assert_array_equal(dense(network), layers)
    assert_allclose(coblock.debiased_gram(network, backend="cupy").get(), gram(layers.astype("f8")))
    for estimator in (coblock.NcDSoS, coblock.CoBlock):
        found, expected = (fit(network, name, estimator) for name in ("cupy", "native"))
        assert_allclose(found.row_degrees_, layers.sum((0, 2), dtype="f8"))
        assert_array_equal(found.row_labels_, expected.row_labels_)
