"""The scikit-learn estimators: thin wrappers around functions that return a `Fit`."""
