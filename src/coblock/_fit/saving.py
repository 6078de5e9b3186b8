"""The saved model's schema, and the upgrade of older formats. docs/reference.md has the format.

Every stored name is listed here, so renaming a class or moving a module changes no file.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from coblock._base.atomic import check_finished, check_free
from coblock._fit.fit import BlockFit, BlockSideFit, EarlierCommunities, Fit, LayerGroups, SideFit
from coblock._fit.predictors import AttributeOdds, Neighbours, PooledTables, Predictor, Scorer
from coblock._network.scaling import EdgeScaling
from coblock._read.nodes.coding import AttributeCoding

VERSION = 3
MODEL_FILE = "model.coblock"
"""The saved model's name in the folder that `fit -o` writes."""

_FIT = "method settings backend rows columns read_options layer_groups"
_SIDE = "title names labels degrees isolated partners embedding eigenvalues"
_BLOCK_SIDE = "probabilities fine_labels tree theta evidence"
_GIVEN = "uses_attributes uses_labels classes earlier"
_OF_BLOCKS = "layer_names layer_importance layer_activity converged n_iter stability"

SCHEMA: dict[str, tuple[type, str]] = {  # a record's name in the file: its class and its fields
    "Fit": (Fit, _FIT),
    "BlockFit": (BlockFit, f"{_FIT} {_OF_BLOCKS} blocks scorer n_edges differ_only_in"),
    "SideFit": (SideFit, _SIDE),
    "BlockSideFit": (
        BlockSideFit,
        f"{_SIDE} {_BLOCK_SIDE} predictor contrasts {_GIVEN}",
    ),
    "Earlier": (EarlierCommunities, "labels sizes"),
    "LayerGroups": (LayerGroups, "labels tree"),
    "ByLayer": (PooledTables, "tables pools shares"),
    "Neighbours": (Neighbours, "side layer_names names responsibilities scaling"),
    "EdgeScaling": (EdgeScaling, "powers factors scale pools"),
    "AttributeOdds": (AttributeOdds, "coding by_level offsets is_shared"),
    "Coding": (AttributeCoding, "owners names categories spans"),
    "Scorer": (Scorer, "neighbours tables shares row_names row_responsibilities"),
    "Predictor": (
        Predictor,
        "neighbours tables log_prior shares layer_tables fine_tables fine_log_prior direction "
        "reverse pairing attributes design_effect",
    ),
}
_RENAMED_SINCE_VERSION_1 = {
    "Tempering": "EdgeScaling",
    "tempering": "scaling",
    "beliefs": "responsibilities",
    "row_beliefs": "row_responsibilities",
}


class SavedKMeans(NamedTuple):
    """`KMeans` has no `Fit`. It stores its scikit-learn attributes under their public names."""

    settings: Mapping[str, Any]
    attributes: Mapping[str, Any]
    method: str = "KMeans"


def save_model(model: Fit | SavedKMeans, path: Path, *, overwrite: bool = False) -> None:
    from coblock._store.archive import write_archive  # most fits are never saved

    check_free(path, overwrite=overwrite)
    content: dict[str, Any] = {"estimator": model.method}
    if isinstance(model, Fit):
        content["fit"] = model
    else:
        content |= {"settings": model.settings, "fitted": model.attributes}
    write_archive(path, VERSION, content, _as_record)


def load_model(path: Path) -> Fit | SavedKMeans:
    """Read the model in a file, or in the folder of `fit -o`."""
    from coblock._store.archive import as_damage, read_archive

    if path.is_dir():
        check_finished(path)
        if not (path := path / MODEL_FILE).exists():
            raise FileNotFoundError(
                f"{path.parent} has no {MODEL_FILE}. Fit again with -o, which writes one since 0.2."
            )
    version, content = read_archive(path, VERSION, _from_record)
    with as_damage(path):
        if content["estimator"] == "KMeans":
            return SavedKMeans(content["settings"], content["fitted"])
        if version < 3:
            return _upgraded(content["estimator"], content["settings"], content["fitted"])
        return content["fit"]


def _as_record(value: Any) -> tuple[str, dict[str, Any]] | None:
    for name, (kind, fields) in SCHEMA.items():
        if type(value) is kind:
            return name, {field: vars(value)[field] for field in fields.split()}
    return None


def _from_record(name: str, fields: dict[str, Any]) -> Any:
    renamed = _RENAMED_SINCE_VERSION_1
    kind, _ = SCHEMA[renamed.get(name, name)]
    return kind(**{renamed.get(field, field): value for field, value in fields.items()})


def _upgraded(method: str, settings: dict[str, Any], old: dict[str, Any]) -> Fit:
    """Build a `Fit` from format version 1 or 2, which stored flat keys such as "row_labels_"."""
    sides: list[dict[str, Any]] = [{"title": title} for title in old["_titles"]]
    for key, value in old.items():
        if (prefix := key.partition("_")[0]) in ("row", "column"):
            sides[prefix == "column"][key[len(prefix) + 1 : -1]] = value
    shared = {"method": method, "settings": settings, "backend": old["backend_"]}
    if method != "CoBlock":
        return Fit(**shared, rows=SideFit(**sides[0]), columns=SideFit(**sides[1]))
    more = old["_predictors"], old["_uses_attributes"], old.get("_contrasts", (None, None))
    rows, columns = (
        BlockSideFit(**side, predictor=predictor, uses_attributes=is_used, contrasts=contrasts)
        for side, predictor, is_used, contrasts in zip(sides, *more, strict=True)
    )
    shared |= {key[:-1]: value for key, value in old.items() if key[:-1] in _OF_BLOCKS.split()}
    shared |= {name: old[f"_{name}"] for name in ("blocks", "scorer", "n_edges")}
    return BlockFit(**shared, rows=rows, columns=columns)
