"""The shim: one protocol, the back ends behind it, and the choice between them."""

from coblock._backends.choice import get_backend, host_backend, host_of, run
from coblock._backends.codes import Block, Coded, decoded
from coblock._backends.numpy.tables import GammaPoisson, Margins, TableMath
from coblock._backends.protocol import Backend, Recast, Sums, device_of, off_device, on_device

__all__ = [
    "Backend",
    "Block",
    "Coded",
    "GammaPoisson",
    "Margins",
    "Recast",
    "Sums",
    "TableMath",
    "decoded",
    "device_of",
    "get_backend",
    "host_backend",
    "host_of",
    "off_device",
    "on_device",
    "run",
]
