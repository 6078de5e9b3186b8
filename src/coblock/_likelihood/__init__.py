"""CoBlock: a regularised spectral start, refined by the likelihood, which also chooses K."""
