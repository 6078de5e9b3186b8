import dataclasses
import json
import pickle
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.exceptions import NotFittedError

import coblock
from coblock._fit.saving import SCHEMA
from tests.estimators.test_base import NAMES
from tests.expected import NEGATIVE_EIGENVALUE, NO_EVIDENCE, allowing
from tests.reference import planted

FIXTURES = Path(__file__).parent.parent / "fixtures"
pytestmark = allowing(NEGATIVE_EIGENVALUE, NO_EVIDENCE)


@pytest.fixture
def network():
    layers, _ = planted(30, 40, 3, 0.9, seed=0)
    return coblock.Network.from_layers(
        dict(zip(["a", "雪", "\0"], layers * np.arange(1, 41), strict=True)),
        row_names=[f"={i}" for i in range(30)],
        column_names=np.arange(40, dtype=np.uint64) + 2**63,
    )


@pytest.fixture
def saved(network, tmp_path):
    coblock.CoBlock(2, random_state=0).fit(network).save(tmp_path / "model")
    return tmp_path / "model"


def public(model):
    return {name: value for name, value in vars(model).items() if not name.startswith("_")}


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


@pytest.mark.parametrize("name", NAMES)
def test_a_model_comes_back_whole(backend, network, tmp_path, name):
    model = getattr(coblock, name)((2, 3), backend=backend, random_state=0).fit(network)
    model.save(tmp_path / "model")
    again = coblock.load(tmp_path / "model")
    assert type(again) is type(model)
    assert vars(again).keys() == vars(model).keys() - {"_inputs", "_links"}
    assert_equal(public(again), public(model))
    pd.testing.assert_frame_equal(again.to_frame(), model.to_frame())
    if name == "CoBlock":
        for method in ("predict_proba", "predict_by_layer", "score"):
            assert_array_equal(getattr(again, method)(network), getattr(model, method)(network))
        assert_array_equal(again.blocks_, model.blocks_)


def test_k_means_comes_back_whole(tmp_path):
    points = pd.DataFrame(np.random.default_rng(0).random((50, 2)), columns=["x", "y"])
    (model := coblock.KMeans(3, random_state=0).fit(points)).save(tmp_path / "model")
    assert_equal(public(again := coblock.load(tmp_path / "model")), public(model))
    assert_array_equal(again.predict(points), model.labels_)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
@pytest.mark.parametrize("weights", [{"雪": 2}, np.arange(3), pd.Series([1, 2, 3])])
def test_settings_give_the_same_fit_again(network, tmp_path, make, weights):
    model = coblock.CoBlock([2, "auto"], layer_weights=weights, random_state=make(0)).fit(network)
    model.save(tmp_path / "model")
    again = coblock.load(tmp_path / "model").fit(network)
    assert_array_equal(again.row_probabilities_, model.fit(network).row_probabilities_)


def test_nothing_is_overwritten_unasked_or_half_written(saved, monkeypatch):
    before, model = saved.read_bytes(), coblock.load(saved)
    with pytest.raises(FileExistsError):
        model.save(saved)
    with pytest.raises(NotFittedError):
        coblock.NcDSoS().save(saved, overwrite=True)

    def full_disk(*arguments, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        model.save(saved, overwrite=True)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


def test_damage_is_refused_or_harmless(saved):
    whole, expected = saved.read_bytes(), public(coblock.load(saved))
    rng, n_refused = np.random.default_rng(0), 0
    for place in rng.integers(len(whole), size=60):
        flipped = whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            saved.write_bytes(damaged)
            try:
                assert_equal(public(coblock.load(saved)), expected)
            except ValueError as error:
                n_refused += "is damaged" in str(error)
    assert n_refused > 100


def test_a_newer_version_is_refused_by_name(saved):
    def newer(members):
        members["manifest.json"] = json.dumps(json.loads(members["manifest.json"]) | {"version": 4})

    rewrite(saved, newer)
    with pytest.raises(ValueError, match=r"format version 4.*Upgrade"):
        coblock.load(saved)


def test_a_pickle_is_never_opened(saved, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))

    def with_objects(members):
        first = next(name for name in members if name.endswith(".npy"))
        members[first] = (tmp_path / "objects.npy").read_bytes()

    rewrite(saved, with_objects)
    (tmp_path / "pickled").write_bytes(pickle.dumps(coblock.NcDSoS()))
    for path in (saved, tmp_path / "pickled"):
        with pytest.raises(ValueError, match="no model that coblock saved"):
            coblock.load(path)


@pytest.mark.parametrize(
    ("version", "name"),
    [(1, "CoBlock"), (1, "NcDSoS"), (1, "KMeans"), (2, "CoBlock"), (3, "CoBlock"), (3, "NcDSoS")],
)
def test_models_of_every_format_version_open_for_ever(backend, version, name):
    """The expected values were recorded by the release that wrote the models."""
    folder = FIXTURES / f"version-{version}.models"
    model = coblock.load(folder / f"{name}.coblock").set_params(backend=backend)
    expected = json.loads((folder / "expected.json").read_text("utf-8"))[name]
    network = coblock.read(FIXTURES / "version-1.models" / "edges.csv")
    for attribute, value in expected["attributes"].items():
        assert_equal(np.asarray(getattr(model, attribute)).tolist(), value)
    for method, arguments, value in expected["calls"]:
        assert_allclose(getattr(model, method)(network, *arguments), value, atol=1e-5)


@pytest.mark.parametrize("version", [2, 3])
def test_a_directed_model_with_attributes_opens_for_ever(backend, version):
    folder = FIXTURES / "version-2.models"
    model = coblock.load(FIXTURES / f"version-{version}.models" / "directed.coblock")
    model.set_params(backend=backend)
    network = coblock.read(folder / "letters.csv", directed=True)
    people = pd.read_csv(folder / "people.csv", index_col="node")
    found = model.predict_proba(network, row_attributes=people[["team", "age"]])
    assert_allclose(found[:, 0], people.loc[network.row_names, "predicted"], atol=1e-5)


def test_words_changes_and_layer_groups_open_for_ever():
    """The model was a warm start with known words, on a table whose ends had unusual names."""
    model = coblock.load(FIXTURES / "version-3.models/monthly.coblock")
    log = pd.read_csv(FIXTURES / "version-1.models/edges.csv", dtype={"product": str})
    log = log.rename(columns={"customer": "who", "product": "what"})
    assert_array_equal(model.predict(log), np.arange(24) % 4)
    assert_allclose(model.layer_tree_, [[0, 1, 0.11245674, 2]])
    summary = model.summary(log)
    assert summary.communities["name"][:3].tolist() == ["early", "late", "other"]
    assert summary.changes["size_before"].tolist() == [6] * 4 + [5] * 4


def test_a_model_of_format_version_1_is_a_warm_start(tmp_path):
    folder = FIXTURES / "version-1.models"
    model = coblock.load(folder / "CoBlock.coblock").set_params(warm_start=True)
    before = model.row_labels_
    model.fit(coblock.read(folder / "edges.csv")).save(tmp_path / "again")
    assert_array_equal(coblock.load(tmp_path / "again").row_labels_, before)


def test_the_command_opens_format_version_1(command):
    folder = FIXTURES / "version-1.models"
    result = command("predict", folder / "CoBlock.coblock", folder / "edges.csv")
    assert result.stdout == (folder / "predicted.csv").read_text("utf-8")


def test_the_schema_lists_every_field():
    unused = {"probabilities", "fine_labels", "classes", "earlier"}  # None in a plain SideFit
    for kind, listed in SCHEMA.values():
        fields = {field.name for field in dataclasses.fields(kind)}
        assert fields - set(listed.split()) <= (unused if kind.__name__ == "SideFit" else set())
        assert set(listed.split()) <= fields


def test_renaming_a_class_changes_no_file(saved, tmp_path, request):
    for kind, _ in SCHEMA.values():
        request.addfinalizer(partial(setattr, kind, "__name__", kind.__name__))
        kind.__name__ = "Renamed"
    coblock.load(saved).save(tmp_path / "again")
    manifests = [
        zipfile.Path(path, "manifest.json").read_text() for path in (saved, tmp_path / "again")
    ]
    assert manifests[0] == manifests[1]


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_model_is_saved_whole_in_the_new_format(version, tmp_path):
    old = coblock.load(FIXTURES / f"version-{version}.models" / "CoBlock.coblock")
    old.save(tmp_path / "model")
    new = coblock.load(tmp_path / "model").set_params(random_state=old.random_state)
    assert_equal(public(new), public(old))
    assert hasattr(new, "n_iter_") == (version > 1)
