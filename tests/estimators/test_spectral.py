import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist

import coblock
from coblock import NcDSoS, metrics
from tests.reference import gram, inertia, labels_of, leading, planted, spectral, worse_error

METHODS = ["NcDSoS", "DSoG", "NcSoS", "SoG", "NcSum", "Sum"]


@pytest.mark.filterwarnings("ignore:.*negative one")
@pytest.mark.parametrize("method", METHODS)
def test_each_method_follows_its_dense_definition(backend, method):
    layers, _ = planted(170, 190, 6, 0.6, seed=1)
    model = getattr(coblock, method)((2, 3), backend=backend, random_state=0).fit(layers)
    assert model.backend_.startswith(backend)
    for prefix, (values, points, labels) in zip(
        ("row", "column"), spectral(method, layers, (2, 3)), strict=True
    ):
        found = {
            name: getattr(model, f"{prefix}_{name}_")
            for name in ("eigenvalues", "embedding", "labels", "isolated")
        }
        assert_allclose(found["eigenvalues"], values, rtol=1e-6)
        assert_allclose(abs(found["embedding"]), abs(points), atol=2e-3)
        known = ~found["isolated"]
        # Either K-means may end in a local optimum.
        assert inertia(points[known], found["labels"][known]) <= 1.02 * inertia(
            points[known], labels[known]
        )


@pytest.mark.parametrize("method", ["NcDSoS", "NcSoS"])
def test_the_matrix_free_single_precision_path(cpu_backend, method):
    net, *true = coblock.make_network(6000, 5000, 10, rho=0.04, random_state=0)
    model = getattr(coblock, method)((2, 3), backend=cpu_backend, random_state=0).fit(net)
    stacked = sp.hstack([net.layer(index) for index in range(10)], format="csr")
    wrap = sp.linalg.aslinearoperator
    operator = wrap(stacked) @ wrap(stacked.T) - wrap(
        sp.diags_array(stacked.sum(1) * ("D" in method))
    )
    expected = sp.linalg.eigsh(operator, 2, v0=np.ones(6000))[0][::-1]
    assert model.row_embedding_.dtype == np.float32
    assert_allclose(model.row_eigenvalues_, expected, rtol=1e-4)
    assert worse_error(true, labels_of(model)) < 0.1


def test_expected_matrices_give_k_distinct_rows_root_two_apart(backend):
    rng = np.random.default_rng(0)
    rows, columns = np.arange(60) % 3, np.arange(40) % 4
    omega = rng.random((5, 3, 4))[:, rows][:, :, columns] * np.outer(rng.random(60), rng.random(40))
    embedding = coblock.NcSoS((3, 4), backend=backend, random_state=0).fit(omega).row_embedding_
    assert_allclose(embedding, embedding[rows], atol=1e-8)
    assert_allclose(pdist(embedding[:3]), np.sqrt(2))


def test_three_identical_blocks(backend):
    block = sp.csr_array(np.random.default_rng(0).random((150, 100)) < 0.1)
    model = NcDSoS(3, backend=backend, random_state=0).fit(sp.block_diag([block] * 3))
    assert_array_equal(model.row_labels_, np.repeat([0, 1, 2], 150))
    assert_allclose(model.row_eigenvalues_, leading(gram([block.toarray()]), 1)[0][0], rtol=1e-6)


@pytest.mark.parametrize("scale", [1, 6])
def test_components_beyond_k_have_no_evidence(backend, scale):
    sizes = scale * np.array([14, 12, 7, 5])
    model = NcDSoS(2, backend=backend, random_state=0).fit(
        block_diag(*[np.ones((n, 4)) for n in sizes])
    )
    assert_array_equal(model.row_labels_, np.repeat([0, 1, 0, 0], sizes))
    assert_array_equal(model.row_isolated_, np.repeat([False, False, True, True], sizes))
    assert not model.row_embedding_[model.row_isolated_].any()


def test_uncovered_components_are_found_at_the_quick_tolerance(cpu_backend):
    rng = np.random.default_rng(0)
    parts = [sp.random_array((3000, 3000), density=d, rng=rng) > 0 for d in (0.02, 0.018, 0.012)]
    model = NcDSoS(2, backend=cpu_backend, random_state=0).fit(sp.block_diag(parts))
    assert_array_equal(model.row_isolated_, np.repeat([False, False, True], 3000))


@pytest.mark.parametrize("method", ["NcSoS", "NcSum"])
@pytest.mark.parametrize("size", [5, 90])
def test_k_above_the_rank(backend, method, size):
    layer = block_diag(np.ones((size + 1, 6)), np.ones((size, 5)))
    with pytest.warns(UserWarning, match="Only 2 of the 4 leading|only 2 of the 4 communities"):
        model = getattr(coblock, method)(4, backend=backend, random_state=0).fit(layer)
    assert_array_equal(model.row_labels_, np.repeat([0, 1], [size + 1, size]))


@pytest.mark.parametrize("n", [5, 300])
def test_the_identity_gives_no_evidence(backend, n):
    with pytest.warns(UserWarning, match="Only 0 of the 2|only 1 of the 2"):
        model = NcDSoS(2, backend=backend).fit(sp.eye_array(n))
    assert model.row_isolated_.all()
    assert not model.row_labels_.any()


def test_all_ones_is_called_undecided(backend):
    with pytest.warns(UserWarning, match="negative one|equally large") as caught:
        model = NcDSoS(3, backend=backend, random_state=0).fit(np.ones((2, 9, 8)))
    assert any("equally large" in str(warning.message) for warning in caught)
    assert_allclose(model.row_eigenvalues_, [128, -16, -16])


def test_a_negative_eigenvalue_is_kept_with_a_warning():
    layer = np.array([[1, 1, 0], [1, 1, 0], [0, 1, 1]])
    with pytest.warns(UserWarning, match="negative one") as caught:
        model = NcDSoS(2, random_state=0).fit(layer)
    assert caught[0].filename == __file__
    assert_allclose(model.row_eigenvalues_, leading(gram([layer]), 2)[0])


def test_weights_count():
    true = np.arange(40) % 2
    layer = 1 + 9.0 * (true[:, None] == true)
    assert metrics.ari(true, NcDSoS(2, random_state=0).fit(layer).row_labels_) == 1


def test_a_partition_that_degrees_hide_is_not_lost_to_one_they_show(cpu_backend):
    """The solver starts from each layer's degrees, which here point to the weaker partition."""
    n, strong, weak = 40_000, np.arange(4) % 2, np.arange(4) // 2
    blocks = [0.1 + 1.0 * (strong[:, None] == strong)] * 2 + [
        np.outer(0.4 + 0.7 * (weak == w), [1] * 4) for w in (0, 1)
    ]
    labels = np.arange(n) % 4
    net = coblock.sample(labels, labels, np.array(blocks) * 30 / n, random_state=0)
    expected = coblock.top_eigenpairs(coblock.gram_operator(net), 3, tol=1e-4)[0]
    model = NcDSoS((2, 1), backend=cpu_backend, random_state=0).fit(net)
    assert expected[1] > 1.05 * expected[2]
    assert_allclose(model.row_eigenvalues_, expected[:2], rtol=1e-4)
    assert metrics.hamming_error(strong[labels], model.row_labels_) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_split_that_degrees_do_not_show_is_not_passed_over(seed):
    """The solver's start leans towards a slightly weaker split, which each layer's degrees show."""
    rng, n, layers = np.random.default_rng(seed), 8000, []
    hidden, shown = rng.choice([-1, 1], (2, n))
    for sign in (1, -1) * 3:
        rows, columns = rng.integers(n, size=(2, 16 * n))
        odds = (1 + 0.45 * hidden[rows] * hidden[columns]) * (1 + 0.42 * sign * shown[rows])
        kept = rng.random(len(rows)) < odds / 2.6
        layers.append(sp.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept]))).sign())
    model = coblock.NcDSoS(2, random_state=seed).fit(layers)
    expected = sp.linalg.eigsh(coblock.gram_operator(layers), 2, tol=1e-5, v0=np.ones(n))[0]
    assert_allclose(model.row_eigenvalues_, expected[::-1], rtol=1e-3)
