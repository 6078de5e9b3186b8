"""Cutting lines into columns and numbering ids, against plain Python."""

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from coblock._backends import get_backend
from coblock._backends.text import Numbering, number_ids, split_fields

# Their lengths lie around the 8 and 16 bytes that the kernels take at a time.
words = st.sampled_from(["", "a", "-", "é", *("x" * n + c for n in (6, 7, 8, 16) for c in "ab")])


@settings(max_examples=100)
@given(
    st.lists(st.lists(words, min_size=2, max_size=4) | st.tuples(words, words, words), min_size=1),
    st.sampled_from([[0, 1, 2], [2, 0], [1]]),
)
def test_splitting(cpu_backend, rows, chosen):
    lines = "".join(",".join(row) + "\n" for row in rows).encode()
    columns = split_fields(lines, len(rows), ",", 3, chosen, get_backend(cpu_backend))
    if all(len(row) == 3 for row in rows):
        assert [c.to_pylist() for c in columns] == [[row[i] for row in rows] for i in chosen]
    else:
        assert columns is None


@given(
    st.lists(st.lists(words | st.just("a\0")), max_size=4),
    st.sampled_from([pa.string(), pa.large_string()]),
)
def test_numbering_a_column(cpu_backend, chunks, kind):
    ids = [text for chunk in chunks for text in chunk][1:]
    distinct, codes = number_ids(pa.chunked_array(chunks, kind)[1:], get_backend(cpu_backend))
    assert distinct.to_pylist() == list(dict.fromkeys(ids))
    assert distinct.take(codes).to_pylist() == ids


def test_numbering_goes_on_from_call_to_call(cpu_backend):
    numbers = np.random.default_rng(0).integers(6000, size=20_000).tolist()
    ids = [f"{i}" * (i % 9) + "x" * 9000 * (i % 999 == 0) for i in numbers]
    numbering = Numbering(get_backend(cpu_backend))
    calls = [[ids[:99], []], [ids[99:5000], ids[5000:]]]
    codes = [numbering.number([pa.chunked_array([c], pa.string()) for c in call]) for call in calls]
    assert numbering.known.to_pylist() == list(dict.fromkeys(ids))
    assert numbering.known.take(np.concatenate([*codes[0], *codes[1]])).to_pylist() == ids


def test_numbers_become_text_once_text_is_met(cpu_backend):
    numbering = Numbering(get_backend(cpu_backend))
    codes = [numbering.number([pa.chunked_array([c])])[0] for c in ([7, 3], ["x", "7"], [3, 4])]
    assert numbering.known.to_pylist() == ["7", "3", "x", "4"]
    assert np.concatenate(codes).tolist() == [0, 1, 2, 0, 1, 3]


def test_many_numbers_are_numbered_in_order_of_appearance(monkeypatch):
    monkeypatch.setattr("coblock._backends.text._MANY_NUMBERS", 8)
    numbers = np.random.default_rng(0).integers(300, size=200, dtype=np.int32)
    distinct, codes = number_ids(
        pa.chunked_array([numbers[:50], numbers[50:]]), get_backend("numpy")
    )
    wanted = pa.array(numbers).dictionary_encode()
    assert (distinct, codes.tolist()) == (wanted.dictionary, wanted.indices.to_pylist())
