import numpy as np
import pytest

import coblock
from bench.links import aucs
from bench.real import load
from coblock import metrics
from docs.demo import airline_of, load_flights

pytestmark = pytest.mark.filterwarnings("ignore:.*negative one", "ignore:.*layer_activity")


@pytest.mark.parametrize(("name", "best"), [("vickers", 3), ("lazega_2223", 2), ("celegans", 2)])
def test_senders_and_receivers_agree_best_at_the_papers_k(data, cpu_backend, name, best):
    net = coblock.read(data / name / "edges.csv", directed=True)
    scan = coblock.scan_agreement(net, backend=cpu_backend, random_state=0)
    assert scan["n_clusters"][scan["ari"].argmax()] == best


def test_flights_line_up_with_airlines(cpu_backend):
    flights = load_flights()
    net = coblock.Network.from_edges(flights["month"], flights["tailnum"], flights["dest"])
    assert (net.shape, net.n_edges) == ((12, 4043, 104), 171_096)
    model = coblock.NcDSoS(16, backend=cpu_backend, random_state=0).fit(net)
    assert metrics.nmi(airline_of(flights, net.row_names), model.row_labels_) >= 0.72


@pytest.mark.parametrize(
    ("name", "reading", "least"),
    [("europe_routes", "signal", 0.55), ("infant_microbiome", "ignore", 0.1)],
)
def test_the_default_reading_of_activity_finds_the_labels(data, name, reading, least):
    real = load(name)
    model = coblock.CoBlock(real.k, random_state=0).fit(real.network())
    assert model.layer_activity_ == reading
    assert real.nmi(model.row_labels_) > least


@pytest.mark.filterwarnings("ignore:.*the most that was allowed")
def test_on_cora_words_and_known_labels_help(data):
    real = load("cora_multi")
    citations, words = (layer[:, np.flatnonzero(layer.sum(0))] for layer in real.layers)
    model = coblock.CoBlock(random_state=0)
    alone = [model.fit_predict(own) for own in (citations, words)]
    assert real.nmi(model.fit_predict(citations, row_attributes=words)) > max(map(real.nmi, alone))

    rest = np.arange(len(real.truth)) % 10 > 0
    plain = model.set_params(n_clusters=7).fit_predict(real.layers)
    steered = model.fit_predict(real.layers, known_rows=np.where(rest, -1, real.truth))
    assert (steered != real.truth)[rest].mean() < metrics.hamming_error(
        real.truth[rest], plain[rest]
    )


@pytest.mark.parametrize("name", ["alpine_pollinators", "aucs"])
def test_held_out_edges_are_foretold_better_than_by_degrees(data, name):
    found = aucs(load(name), seed=0)
    assert found["CoBlock"] > found["degrees"]
