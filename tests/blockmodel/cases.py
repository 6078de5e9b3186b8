"""Ordinary networks off the paper's model, each with its right answer.

A case takes a generator, and gives the input, CoBlock's arguments and the rows' true labels.
"""

from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph

from coblock import Network, metrics
from tests.expected import ONLY_ACTIVITY, OTHER_ACTIVITY

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def its_warnings(name):
    by_activity = (
        "only_degrees_by_layer_tell groups_that_keep_to_their_own_layers a_star_in_each_layer"
    )
    if name not in by_activity.split():
        return nullcontext()
    return pytest.warns(UserWarning, match=f"{ONLY_ACTIVITY}|{OTHER_ACTIVITY}")


def is_right(true, found):
    """The right number of communities, 95% of all nodes, and most of each true community."""
    if found.max() != true.max() or metrics.hamming_error(true, found) > 0.05:
        return False
    return metrics.clustering_error(true, found) <= 0.25


def groups(n, k=2):
    return np.arange(n) % k


def alike(n_rows, n_columns, k=2):
    return groups(n_rows, k)[:, None] == groups(n_columns, k)


def planted(rng, n_rows, n_columns, inside, outside, k=2):
    return rng.random((n_rows, n_columns)) < np.where(alike(n_rows, n_columns, k), inside, outside)


def undirected(layer):
    upper = np.triu(layer, 1)
    return upper + upper.T


def thin_layer(rng, n, n_edges, inside=0.95, k=2):
    rows = rng.integers(n, size=n_edges)
    shifts = (rng.random(n_edges) > inside) * rng.integers(1, k, n_edges)
    columns = k * rng.integers(n // k, size=n_edges) + (rows + shifts) % k
    return sp.csr_array((np.ones(n_edges, bool), (rows, columns)), shape=(n, n))


def nothing(layers, n):
    return layers, {}, np.zeros(n, int)


# Ties that are told more than once


@case
def undirected_noise(rng):
    return nothing(undirected(rng.random((1000, 1000)) < 0.01), 1000)


@case
def dense_undirected_noise(rng):
    return nothing(undirected(rng.random((300, 300)) < 0.5), 300)


@case
def undirected_noise_with_hubs(rng):
    theta = (1 + rng.pareto(2, 1500)).clip(max=12)
    return nothing(undirected(rng.random((1500, 1500)) < 0.002 * np.outer(theta, theta)), 1500)


@case
def undirected_two_groups(rng):
    return undirected(planted(rng, 600, 600, 0.03, 0.004)), {}, groups(600)


@case
def undirected_opposites(rng):
    return undirected(planted(rng, 600, 600, 0.004, 0.04)), {}, groups(600)


def reciprocated(rng, share):
    ties = undirected(rng.random((600, 600)) < 0.02)
    return ties & (rng.random((600, 600)) < share)


@case
def reciprocated_noise(rng):
    return nothing(Network.from_layers(reciprocated(rng, 0.6), directed=True), 600)


@case
def nearly_symmetric_noise(rng):
    return nothing(reciprocated(rng, 0.95), 600)


@case
def one_layer_of_noise_twice(rng):
    return nothing([rng.random((200, 200)) < 0.03] * 2, 200)


@case
def one_table_of_noise_three_times(rng):
    return nothing([rng.poisson(20, (100, 80))] * 3, 100)


@case
def noise_that_lasts(rng):
    ties = rng.random((300, 250)) < 0.05
    return nothing([ties & (rng.random(ties.shape) < 0.6) for _ in range(12)], 300)


@case
def groups_that_last(rng):
    ties = undirected(planted(rng, 300, 300, 0.15, 0.01, k=3))
    return (
        [undirected(ties & (rng.random(ties.shape) < 0.7)) for _ in range(15)],
        {},
        groups(300, 3),
    )


# Units and dispersion


@case
def noise_in_larger_units(rng):
    noise = 100.0 * (rng.random((200, 200)) < 0.05)
    return [planted(rng, 200, 200, 0.1, 0.01), noise], {}, groups(200)


@case
def heavy_noise_beside_signal(rng):
    noise = (rng.random((200, 200)) < 0.2) * (1 + rng.pareto(0.7, (200, 200)))
    return [planted(rng, 200, 200, 0.1, 0.01) * 1e-6, noise], {}, groups(200)


@case
def denser_noise_beside_signal(rng):
    return (
        [planted(rng, 1000, 1000, 0.015, 0.001), rng.random((1000, 1000)) < 0.1],
        {},
        groups(1000),
    )


@case
def full_noise_beside_signal(rng):
    return [planted(rng, 300, 300, 0.08, 0.01), rng.normal(50, 2, (300, 300))], {}, groups(300)


@case
def full_table_of_counts(rng):
    return rng.poisson(np.where(alike(100, 80), 30, 20)), {}, groups(100)


@case
def full_table_of_measurements(rng):
    return rng.normal(np.where(alike(120, 90, 3), 1003, 1000), 2), {}, groups(120, 3)


@case
def measurements_of_noise(rng):
    return nothing(rng.normal(100, 5, (200, 60)), 200)


def uneven(rng, n_rows, n_columns):
    return np.outer(rng.lognormal(0, 0.7, n_rows), rng.lognormal(0, 0.7, n_columns))


@case
def uneven_counts_of_noise(rng):
    return nothing(rng.poisson(10 * uneven(rng, 300, 200)), 300)


@case
def small_uneven_counts_of_noise(rng):
    return nothing(rng.poisson(0.5 * uneven(rng, 300, 200)), 300)


@case
def uneven_counts(rng):
    return (
        rng.poisson(uneven(rng, 300, 200) * np.where(alike(300, 200, 3), 9, 4)),
        {},
        groups(300, 3),
    )


@case
def uneven_measurements_of_noise(rng):
    return nothing(uneven(rng, 300, 200) * rng.lognormal(0, 0.3, (300, 200)), 300)


@case
def overdispersed_counts(rng):
    means = np.where(alike(200, 150), 12, 6)
    return rng.poisson(rng.gamma(0.7, means / 0.7)), {}, groups(200)


# Degrees by layer


def with_absent_rows(rng, shares):
    return [planted(rng, 200, 150, 0.2, 0.03) & (rng.random((200, 1)) > share) for share in shares]


@case
def rows_absent_from_layers(rng):
    return with_absent_rows(rng, [0.4] * 5), {}, groups(200)


@case
def few_rows_absent_from_layers(rng):
    return with_absent_rows(rng, [0.1] * 4), {}, groups(200)


@case
def half_the_rows_absent_from_one_layer(rng):
    return with_absent_rows(rng, [0, 0, 0.5]), {}, groups(200)


@case
def rows_absent_from_layers_of_noise(rng):
    return nothing((rng.random((4, 300, 150)) < 0.1) & (rng.random((4, 300, 1)) > 0.3), 300)


@case
def rows_busy_in_layers_of_their_own(rng):
    chances = np.where(alike(300, 300), 0.06, 0.01) * rng.lognormal(0, 0.9, (4, 300, 1))
    return rng.random(chances.shape) < chances, {}, groups(300)


def own_columns(layers):
    ends = np.cumsum([layer.shape[1] for layer in layers])
    return [
        np.pad(a, [(0, 0), (end - a.shape[1], ends[-1] - end)])
        for a, end in zip(layers, ends, strict=True)
    ]


@case
def layers_with_their_own_columns(rng):
    layers = own_columns([planted(rng, 400, 300, 0.03, 0.005) for _ in range(3)])
    return layers, {"n_clusters": 2}, groups(400)


@case
def many_layers_with_their_own_columns(rng):
    return (
        own_columns([planted(rng, 300, 60, 0.08, 0.008, 3) for _ in range(12)]),
        {},
        groups(300, 3),
    )


@case
def tables_with_their_own_columns(rng):
    tables = [unit * rng.normal(np.where(alike(150, 20), 21, 20), 1) for unit in (1, 1e3, 1e-2)]
    return own_columns(tables), {}, groups(150)


@case
def only_degrees_by_layer_tell(rng):
    chances = np.where(alike(2, 300), 0.2, 0.03)[:, :, None]
    return rng.random((2, 300, 100)) < chances, {}, groups(300)


@case
def layers_of_a_few_edges_each(rng, n=1000, n_layers=3000):
    return [thin_layer(rng, n, 5, 0.9) for _ in range(n_layers)], {}, groups(n)


def writers(rng, n_fields=3, venues_each=4, n=900, n_words=600, habit=0.2):
    """Each writes for two venues of one field. Their words follow a habit, whatever the field."""
    fields, habits = groups(n, n_fields), rng.integers(2, size=n)
    writer = np.arange(n).repeat(40)
    venue = (fields[:, None] * venues_each + rng.integers(venues_each, size=(n, 2))).repeat(20)
    is_habit = rng.random(len(writer)) < habit
    word = 2 * rng.integers(n_words // 2, size=len(writer))
    word += np.where(is_habit, habits[writer], rng.integers(2, size=len(writer)))
    layers = np.zeros((n_fields * venues_each, n, n_words), bool)
    layers[venue, writer, word] = True
    return layers, fields, habits


@case
def groups_that_keep_to_their_own_layers(rng):
    layers, fields, _ = writers(rng)
    return layers, {"n_clusters": 3}, fields


@case
def a_star_in_each_layer(rng, n=300, k=5):
    is_served = rng.random((50, n)) < np.where(alike(50, n, k), 0.6, 0.02)
    stars = np.eye(50, n, dtype=bool)[:, :, None] & is_served[:, None, :]
    return (stars | stars.swapaxes(1, 2)) & ~np.eye(n, dtype=bool), {"n_clusters": k}, groups(n, k)


@case
def a_small_clique_in_each_layer(rng, n=400, n_layers=900):
    """Meetings of four, nearly all from one of four groups."""
    homes = np.where(
        rng.random((n_layers, 4)) < 0.9,
        groups(n_layers, 4)[:, None],
        rng.integers(4, size=(n_layers, 4)),
    )
    people = 4 * rng.integers(n // 4, size=(n_layers, 4)) + homes
    members = (
        sp.csr_array((np.ones(4), (own, [0] * 4)), shape=(n, 1)) for own in rng.permutation(people)
    )
    layers = [sp.triu(own @ own.T, 1) > 0 for own in members]
    return [layer + layer.T for layer in layers], {}, groups(n, 4)


# Sizes and numbers


@case
def components_of_very_different_sizes(rng):
    """The large one has plenty of structure inside."""
    parts = [kneighbors_graph(rng.normal(size=(n, 4)), 10) for n in (1500, 120, 25)]
    layer = sp.block_diag(parts)
    return (layer + layer.T) > 0, {"n_clusters": 3}, np.repeat([0, 1, 2], [1500, 120, 25])


@case
def a_ring_of_small_cliques(rng):
    order = rng.permutation(60)
    layer = nx.to_numpy_array(nx.ring_of_cliques(12, 5), range(60))
    return layer[order][:, order], {}, order // 5


@case
def many_small_blocks(rng):
    return np.kron(np.eye(20), np.ones((5, 5))), {}, np.arange(100) // 5


@case
def many_small_oblong_blocks(rng):
    return np.kron(np.eye(15), np.ones((4, 6))), {}, np.arange(60) // 4


@case
def two_tiny_blocks(rng):
    return np.kron(np.eye(2), np.ones((3, 3))), {"n_clusters": 2}, np.arange(6) // 3


@case
def twelve_undirected_groups(rng):
    return undirected(planted(rng, 1200, 1200, 0.15, 0.004, 12)), {}, groups(1200, 12)


@case
def forty_groups(rng):
    return planted(rng, 1600, 1200, 0.4, 0.003, 40), {"max_clusters": 60}, groups(1600, 40)


@case
def a_hundred_groups(rng):
    return planted(rng, 1500, 1200, 0.7, 0.002, 100), {"n_clusters": 100}, groups(1500, 100)


@case
def groups_within_groups(rng):
    chances = 0.004 + 0.05 * alike(800, 800) + 0.08 * alike(800, 800, 4)
    return undirected(rng.random((800, 800)) < chances), {}, groups(800, 4)


@case
def one_small_group(rng):
    true = (np.arange(1000) < 60).astype(int)
    chances = np.array([[0.03, 0.005], [0.005, 0.3]])[true][:, true]
    return undirected(rng.random((1000, 1000)) < chances), {}, true


@case
def thin(rng, n=20_000, **options):
    return [thin_layer(rng, n, int(2.5 * n)) for _ in range(2)], options, groups(n)


@case
def thin_with_layer_weights(rng, n=20_000):
    return thin(rng, n, n_clusters=2, layer_weights=[1, 0.5])


@case
def thin_and_undirected(rng):
    layer = thin_layer(rng, 20_000, 60_000, 0.93, 4)
    return layer + layer.T, {}, groups(20_000, 4)


@case
def thin_noise(rng):
    return nothing(thin_layer(rng, 20_000, 80_000, 0.5), 20_000)


@case
def a_few_rows_have_all_the_edges(rng):
    active = sp.csr_array(planted(rng, 6, 200_000, 0.9, 0.1))
    return (
        sp.vstack([active, sp.csr_array((3000, 200_000))]),
        {"n_clusters": 2},
        np.pad(groups(6), (0, 3000)),
    )


@case
def senders_unlike_receivers(rng):
    receiving = rng.integers(3, size=400)
    layer = rng.random((400, 400)) < np.where(groups(400, 3)[:, None] == receiving, 0.15, 0.02)
    return Network.from_layers(layer, directed=True), {}, groups(400, 3)


@case
def ten_kinds_of_senders_and_ten_of_receivers(rng):
    receiving = rng.integers(10, size=800)
    layer = rng.random((800, 800)) < np.where(groups(800, 10)[:, None] == receiving, 0.3, 0.01)
    return Network.from_layers(layer, directed=True), {}, groups(800, 10)


@case
def directed_noise_with_hubs_and_authorities(rng):
    layer = rng.random((400, 400)) < 0.02 * uneven(rng, 400, 400)
    return nothing(Network.from_layers(layer, directed=True), 400)


@case
def directed_cycle_of_groups(rng):
    layer = np.roll(planted(rng, 500, 500, 0.1, 0.005, 5), 1, axis=1)
    return Network.from_layers(layer, directed=True), {}, groups(500, 5)
