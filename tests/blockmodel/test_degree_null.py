"""Nodes that have nothing but a size are one community, and true communities stay beside that."""

import numpy as np
import pytest

from coblock import CoBlock, metrics
from tests import nulls
from tests.blockmodel import cases
from tests.expected import ONLY_DEGREE, allowing


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "null", [nulls.saturated, nulls.saturated_graph, nulls.nested, nulls.presences, nulls.probit]
)
@allowing(ONLY_DEGREE)
def test_hubs_that_saturate_make_no_communities(null, seed):
    model = CoBlock(random_state=seed).fit(null(np.random.default_rng(seed)))
    assert model.n_clusters_ == (1, 1)
    assert not model.row_fine_labels_.any()


@allowing(ONLY_DEGREE)
def test_noise_that_grows_makes_no_communities():
    networks = (nulls.growing_noise(np.random.default_rng(seed)) for seed in range(12))
    assert {CoBlock(random_state=0).fit(network).n_clusters_ for network in networks} == {(1, 1)}


@pytest.mark.parametrize(("k", "expected"), [("auto", 1), (3, 3)])
def test_groups_of_degree_are_called_so(backend, k, expected):
    with pytest.warns(UserWarning, match="differ only in degree"):
        model = CoBlock(k, backend=backend, random_state=0).fit(
            nulls.nested(np.random.default_rng(0))
        )
    assert model.n_clusters_ == (expected, expected)


def test_communities_among_saturated_hubs_stay():
    rng = np.random.default_rng(0)
    odds = nulls.sizes(rng, 1.5) * np.where(cases.alike(300, 200), 0.1, 0.01)
    found = CoBlock(2, random_state=0).fit_predict(nulls.drawn(rng, odds / (1 + odds)))
    assert metrics.hamming_error(cases.groups(300), found) < 0.1


def test_communities_stay_though_their_degrees_tell_them_apart():
    true = np.repeat([0, 1], [200, 80])
    layer = np.random.default_rng(0).random((280, 280)) < np.where(true[:, None] == true, 0.6, 0.05)
    assert cases.is_right(true, CoBlock(random_state=0).fit_predict(layer))
