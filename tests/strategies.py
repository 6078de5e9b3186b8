import numpy as np
from hypothesis import strategies as st


@st.composite
def small_layers(draw, most=12):
    """An (L, n_r, n_c) array of any density, with or without weights."""
    shape = draw(st.tuples(st.integers(1, 4), st.integers(1, most), st.integers(1, most)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    present = rng.random(shape) < draw(st.sampled_from([0.3, 0.05, 0.7, 1.0, 0.0]))
    return present * (rng.integers(1, 40, shape) / 4 if draw(st.booleans()) else 1.0)
