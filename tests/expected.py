"""Warnings that some tests may meet, by their text. Any other warning fails a test."""

import pytest

NO_EVIDENCE = "These .* communities have no more evidence than no communities at all"
ONLY_DEGREE = ".* differ only in degree"
ONLY_ACTIVITY = "The .* differ only in which layers"
FEWER = "The .* fall into only .* communities asked for"
OTHER_ACTIVITY = "The .* are grouped mostly by"
CAPPED = "The .* communities, the most that was allowed"
UNCONVERGED = "The labels were still changing"
NEGATIVE_EIGENVALUE = "The .* eigenvalues of largest magnitude .* include a negative one"
EQUAL_EIGENVALUES = "Eigenvalues .* are equally large"
ZERO_EIGENVALUES = "Only .* leading eigenvalues .* are not zero"
OF_SPECTRA = NEGATIVE_EIGENVALUE, EQUAL_EIGENVALUES, ZERO_EIGENVALUES
SKIPPED_ARRAY_API_CHECK = "Skipping check check_array_api_input"


def allowing(*texts):
    return pytest.mark.filterwarnings(*(f"ignore:{text}" for text in texts))
