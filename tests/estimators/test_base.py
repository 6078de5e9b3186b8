"""What holds for every estimator."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import coblock
from tests.expected import (
    FEWER,
    NEGATIVE_EIGENVALUE,
    NO_EVIDENCE,
    OF_SPECTRA,
    OTHER_ACTIVITY,
    allowing,
)
from tests.reference import planted
from tests.strategies import small_layers

NAMES = ["CoBlock", "NcDSoS", "DSoG", "NcSoS", "SoG", "NcSum", "Sum"]


@pytest.fixture(params=NAMES)
def estimator(request):
    return getattr(coblock, request.param)


def fitted_arrays(model):
    return {name: value for name, value in vars(model).items() if isinstance(value, np.ndarray)}


@given(layers=small_layers(most=7), name=st.sampled_from(NAMES), share=st.sampled_from([0, 0.4, 1]))
@allowing(FEWER, NO_EVIDENCE, OTHER_ACTIVITY, *OF_SPECTRA)
def test_any_network_gets_well_formed_labels(backend, layers, name, share):
    counts = [max(1, round(share * n)) for n in layers.shape[1:]]
    model = getattr(coblock, name)(tuple(counts), backend=backend, random_state=0)
    if not layers.any():
        with pytest.raises(ValueError, match="no edges"):
            model.fit(layers)
        return
    model.fit(layers)
    assert all(
        np.isfinite(value).all()
        for name, value in fitted_arrays(model).items()
        if "evidence" not in name
    )
    for prefix, k, degrees in zip(
        ("row", "column"), counts, (layers.sum((0, 2)), layers.sum((0, 1))), strict=True
    ):
        labels, isolated = (getattr(model, f"{prefix}_{name}_") for name in ("labels", "isolated"))
        assert labels.max() < k
        assert (np.diff(np.bincount(labels)) <= 0).all()
        assert isolated[degrees == 0].all()
        assert not labels[isolated].any()
        assert_array_equal(getattr(model, f"{prefix}_degrees_"), degrees)


@allowing(NEGATIVE_EIGENVALUE)
def test_scikit_learns_conventions(estimator):
    model = estimator(n_clusters=(2, 3), random_state=0)
    with pytest.raises(NotFittedError):
        model.to_frame()
    layers, _ = planted(30, 40, 5, 0.9, seed=0)
    assert model.fit(layers) is model
    for twin in (clone(model).fit(layers), pickle.loads(pickle.dumps(model))):
        assert twin.get_params() == model.get_params()
        np.testing.assert_equal(fitted_arrays(twin), fitted_arrays(model))
    names = set(vars(model))
    assert {n.replace("row_", "column_") for n in names if n.startswith("row_")} <= names


def test_one_seed_gives_one_result_whatever_ran_before(cpu_backend):
    net, *_ = coblock.make_network(6000, 5000, 10, rho=0.04, random_state=0)
    first, _, again = (
        coblock.NcDSoS((2, 3), backend=name, random_state=5).fit(net)
        for name in (cpu_backend, "numpy" if cpu_backend == "native" else "native", cpu_backend)
    )
    np.testing.assert_equal(fitted_arrays(first), fitted_arrays(again))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_clusters": (2, 9)}, ValueError, "9 column communities, but the network has only 4"),
        ({"n_clusters": 0}, ValueError, "at least 1"),
        ({"n_clusters": 2.5}, TypeError, "whole number"),
        ({"n_clusters": (1, 2, 3)}, ValueError, r"\(rows, columns\)"),
        ({"backend": "torch"}, ValueError, "backend must be"),
        ({"random_state": "a"}, TypeError, "random_state"),
    ],
)
def test_bad_arguments(estimator, options, error, message):
    with pytest.raises(error, match=message):
        estimator(**options).fit(np.ones((3, 4)))


def test_to_frame():
    net = coblock.Network.from_edges(None, ["a", "b", "c"], [7, 7, 8], [1, 2, 4])
    frame = coblock.NcDSoS(1).fit(net).to_frame()
    assert frame[["side", "node", "degree", "isolated"]].to_numpy().tolist() == [
        ["row", "a", 1, False],
        ["row", "b", 2, False],
        ["row", "c", 4, True],
        ["column", "7", 3, True],
        ["column", "8", 4, True],
    ]
