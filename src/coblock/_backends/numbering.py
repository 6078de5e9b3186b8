"""Numbering the distinct ids of a column. This is work for the host, whatever the back end."""

import numpy as np
import pyarrow as pa

from coblock._backends.native.backend import NativeBackend
from coblock._backends.native.strings import number_strings
from coblock._backends.numpy.backend import NumpyBackend
from coblock._base.types import HostArray


def number_ids(column: pa.ChunkedArray, host: NumpyBackend) -> tuple[pa.Array, HostArray]:
    """The distinct ids in order of appearance, and each entry's position among them."""
    if isinstance(host, NativeBackend) and column.type in (pa.string(), pa.large_string()):
        return number_strings(column, host.kernels)
    chunks = column.dictionary_encode().chunks
    if not chunks:
        return pa.array([], column.type), np.zeros(0, np.int32)
    return chunks[-1].dictionary, np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
