"""The shim: one interface, the back ends behind it, and the choice between them."""

from coblock._backends.choice import get_backend, host_backend, host_of, run
from coblock._backends.codes import Block, Coded, decoded
from coblock._backends.devices import device_of, off_device, on_device
from coblock._backends.native.tables import CompiledTables
from coblock._backends.protocol import Backend, HostBackend
from coblock._backends.sums import Reweighting, Sums

__all__ = [
    "Backend",
    "Block",
    "Coded",
    "CompiledTables",
    "HostBackend",
    "Reweighting",
    "Sums",
    "decoded",
    "device_of",
    "get_backend",
    "host_backend",
    "host_of",
    "off_device",
    "on_device",
    "run",
]
