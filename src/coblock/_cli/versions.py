"""What a result, or a bug report, says of the installation."""

import platform

_PACKAGES = ("coblock", "numpy", "scipy", "scikit-learn", "array-api-compat", "pyarrow")


def versions() -> dict[str, str]:
    from importlib.metadata import version  # slow to import

    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
