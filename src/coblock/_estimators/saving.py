"""An estimator's settings and results, to a file and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from coblock._base.atomic import check_free

MODEL_FILE = "model.coblock"
"""Its name in the folder that `fit -o` writes."""


class Saved:
    """A fitted attribute ends in "_", or is listed in `_private`."""

    _private: ClassVar[tuple[str, ...]] = ()
    _kinds: ClassVar[tuple[type, ...]] = ()  # the dataclasses within those
    _renamed: ClassVar[Mapping[str, str]] = {}  # their names and fields in format version 1

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fitted model as one file, which `coblock.load` opens in any later release.

        It holds no pickle. A failure leaves the old file, or none.
        """
        from coblock._store.archive import write_archive  # most fits are never saved

        if not hasattr(self, "backend_"):
            raise not_fitted(self)
        check_free(Path(path), overwrite=overwrite)
        kind = next(own for own in type(self).__mro__ if own.__module__.startswith("coblock."))
        names = [name for name in vars(self) if name.endswith("_") or name in self._private]
        content = {
            "estimator": kind.__name__,
            "settings": settings_of(self, kind),
            "fitted": {name: getattr(self, name) for name in names},
        }
        write_archive(Path(path), content, self._kinds)


def restore(path: Path, estimators: Sequence[type[Saved]], way_out: str) -> Any:
    """The model in a file, or in the folder of `fit -o`, as one of the `estimators`."""
    from coblock._store.archive import read_archive

    if path.is_dir() and not (path := path / MODEL_FILE).exists():
        raise FileNotFoundError(
            f"{path.parent} has no {MODEL_FILE}. Fit again with -o, which writes one since 0.2."
        )
    kinds = [kind for own in estimators for kind in own._kinds]  # noqa: SLF001
    renamed = {old: new for own in estimators for old, new in own._renamed.items()}  # noqa: SLF001
    content = read_archive(path, kinds, renamed)
    by_name = {own.__name__: own for own in estimators}
    if (name := content.get("estimator")) not in by_name:
        raise ValueError(f"{path} holds a model of {name}. {way_out}")
    model = by_name[name](**content["settings"])
    vars(model).update(content["fitted"])
    return model


def settings_of(model: Saved, kind: type | None = None) -> dict[str, Any]:
    """The arguments that it was made with."""
    return {
        name: getattr(model, name) for name in sorted(signature(kind or type(model)).parameters)
    }


def not_fitted(model: Any) -> Exception:
    from sklearn.exceptions import NotFittedError  # slow to import

    return NotFittedError(f"This {type(model).__name__} is not fitted yet. Call fit first.")
