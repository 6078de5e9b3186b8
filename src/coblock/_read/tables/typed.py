"""Edge tables whose columns have types, as in Parquet files and data frames."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.portable.grouping import first_bad_weight
from coblock._network.names import as_arrow, as_ids
from coblock._read.options import flag
from coblock._read.pieces import Piece
from coblock._read.reading import Reading
from coblock._read.tables import roles as column_roles


def typed_roles(source: str, names: list[str], reading: Reading) -> column_roles.Roles:
    roles = column_roles.roles_by_name(source, names, reading)
    column_roles.report(source, roles, names, len(names), reading)
    return roles


def typed_piece(
    source: str, given: dict[str, Any], layer: str, first: int, reading: Reading
) -> Piece:
    columns = {role: as_arrow(f"The {role} column of {source}", c) for role, c in given.items()}
    positions = np.arange(len(columns["row"])) + first + 1
    for role in given:
        is_missing = columns[role].is_null(nan_is_null=role != "weight")
        if columns[role].type in (pa.string(), pa.large_string()):
            is_missing = pc.or_kleene(is_missing, pc.equal(columns[role], ""))
        if not (count := pc.sum(is_missing).as_py()):
            continue
        if not reading.options.drop_missing:
            raise ValueError(
                f"{source}, row {positions[pc.index(is_missing, True).as_py()]}: the {role} is "
                f"missing. Fill it in, or drop such rows with {flag('drop_missing', '')}."
            )
        reading.count("Dropped {} with a missing id or weight.", "row", count)
        columns = {role: column.filter(pc.invert(is_missing)) for role, column in columns.items()}
        positions = positions[~is_missing.to_numpy()]
    weights = None
    if "weight" in columns:
        try:
            weights = columns.pop("weight").cast(pa.float64(), safe=False).to_numpy()
        except pa.ArrowException as error:
            raise ValueError(f"The weights of {source} are not numbers: {error}") from None
        if (bad := first_bad_weight(weights, np)) is not None:
            raise ValueError(
                f"{source}, row {positions[bad]}: the weight is {weights[bad]}, but must be finite "
                "and not negative."
            )
    ids = {role: as_ids(role, column) for role, column in columns.items()}
    return Piece(ids["row"], ids["column"], ids.get("layer", layer), weights)
