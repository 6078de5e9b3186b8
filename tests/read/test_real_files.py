"""Files that other people published."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import coblock
from tests.reference import dense, edge_set


@pytest.mark.parametrize(
    ("pattern", "options", "shape", "n_edges"),
    [
        ("vickers/*.edges", {}, (3, 29, 29), 740),
        ("lazega_2223/*.edges", {}, (3, 71, 71), 2223),
        ("lazega_2571/*.edges", {}, (3, 71, 71), 2571),
        ("celegans/*.edges", {}, (3, 279, 279), 5863),
        ("ckm_physicians/*.edges", {}, (3, 246, 246), 1551),
        ("formats/incidence/net1*", {}, (2, 9, 34), 43 + 29),
        ("formats/mtx/karate.mtx", {}, (1, 34, 34), 156),
        ("formats/mpx/aucs.mpx", {}, (5, 61, 61), 1240),
        ("formats/mpx/monastery.mpx", {"weight": "rank"}, (10, 18, 18), 510),
        ("formats/muxviz/data/StarWars/*config.txt", {}, (6, 92, 92), 495),
        ("formats/muxviz/data/general*/*config.txt", {}, (32, 20, 20), 643),
        ("formats/konect/out.*crime", {}, (1, 829, 551), 1476),
        ("formats/konect/out.*seventh", {}, (1, 29, 29), 376),
        ("formats/tns/med.tns.gz", {"layer_axis": 0}, (2425, 10816, 29567), 100_000),
        ("formats/tns/sptensor.tns", {"layer_axis": 2}, (3, 5, 4), 18),
        ("formats/pajek/divorce.net", {}, (1, 50, 9), 225),
        ("formats/pajek/dolphins.net", {}, (1, 62, 62), 2 * 159),
        ("formats/ucinet/DAVIS.DAT", {}, (1, 18, 14), 93),
        ("formats/graph/*.gexf", {}, (1, 77, 77), 254),
        ("formats/graph/*.gml", {}, (1, 77, 77), 2 * 254),
        ("formats/graph/*.graphml", {}, (1, 96, 96), 2 * 162),
        ("formats/10x", {}, (1, 507, 1107), 23_866),
    ],
)
def test_sizes(data, pattern, options, shape, n_edges):
    net = coblock.read(sorted(data.glob(pattern)), **options)
    assert (net.shape, net.n_edges) == (shape, n_edges)


@pytest.mark.parametrize(
    ("folder", "pattern"),
    [
        ("pollination_mauritius", "M_PL_*.csv"),
        ("alyawarra_kinship", "*.mat"),
        ("twitter_olympics", "*.mtx"),
        ("lazega_2571", "*.edges"),
    ],
)
def test_equal_to_the_tidy_table(data, folder, pattern):
    directed = not folder.startswith("poll")
    net = coblock.read(sorted((data / folder).glob(pattern)), directed=directed)
    tidy = coblock.read(data / folder / "edges.csv", directed=directed)
    assert_array_equal(
        np.r_[net.row_names, net.column_names], np.r_[tidy.row_names, tidy.column_names]
    )
    assert_array_equal(dense(net), dense(tidy))


@pytest.mark.parametrize(
    ("path", "message"),
    [("matlab/3Sources.mat", "unequal shapes"), ("mtx/lp_afiro.mtx", "the value -1 ")],
)
def test_refusals(data, path, message):
    with pytest.raises(ValueError, match=message):
        coblock.read(data / "formats" / path)


def test_names_and_weights(data):
    cells = coblock.read(data / "formats" / "10x")
    assert (cells.layer(0).sum(), cells.column_names[0]) == (41_549, "AAACCCAAGGAGAGTA-1")
    [gexf], [gml] = ((data / "formats" / "graph").glob(f"*.{own}") for own in ("gexf", "gml"))
    assert edge_set(coblock.read({"x": gexf}, undirected=True)) == edge_set(
        coblock.read({"x": gml})
    )
