"""The `Fit`, and the estimators as thin wrappers around it."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.cluster.hierarchy import cut_tree

import coblock
from coblock._blockmodel.fitting import fit_coblock
from coblock._blockmodel.settings import DEFAULTS
from coblock._spectral import METHODS, fit_spectral
from tests.blockmodel.test_hierarchy import on_a_ring


@pytest.fixture(scope="module")
def network():
    return coblock.make_network(120, 150, 20, rho=1, random_state=0)[0]


@pytest.mark.parametrize("name", ["CoBlock", *METHODS])
def test_an_estimator_shows_what_its_function_returns(network, name):
    settings = {"n_clusters": 2, "backend": "auto", "random_state": 0}
    fit = (
        fit_coblock(network, settings)
        if name == "CoBlock"
        else fit_spectral(network, name, settings)
    )
    model = getattr(coblock, name)(**settings).fit(network)
    assert (fit.method, fit.settings) == (name, model.get_params())
    assert_array_equal(fit.rows.labels, model.row_labels_)
    assert_array_equal(fit.columns.embedding, model.column_embedding_)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.rows.labels = None


def test_the_command_and_the_class_have_the_same_defaults():
    assert coblock.CoBlock().get_params() == DEFAULTS


def test_labels_that_a_user_assigns_reach_the_table_and_the_file(network, tmp_path):
    model = coblock.NcDSoS(2, random_state=0).fit(network)
    model.row_labels_ = swapped = 1 - model.row_labels_
    model.save(tmp_path / "model")
    assert_array_equal(coblock.load(tmp_path / "model").to_frame().community[:120], swapped)


def test_a_users_subclass_keeps_its_parents_method(network, tmp_path):
    class Mine(coblock.NcSoS):
        def __init__(self, k=2):
            super().__init__(k, random_state=0)
            self.k = k

    Mine().fit(network).save(tmp_path / "model")
    again, expected = coblock.load(tmp_path / "model"), coblock.NcSoS(2, random_state=0)
    assert repr(again) == repr(expected)
    assert_array_equal(again.row_embedding_, expected.fit(network).row_embedding_)


def test_every_level_of_the_tree_is_scipys():
    network = coblock.Network.from_layers(on_a_ring(np.random.default_rng(0), 600, 1))
    rows = fit_coblock(network, {"random_state": 0}).rows
    assert len(rows.tree) > 5
    for k in range(1, len(rows.tree) + 2):
        assert coblock.metrics.ari(rows.leaves_at(k), cut_tree(rows.tree, k)[:, 0]) == 1
