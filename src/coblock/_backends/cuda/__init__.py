"""The CUDA back end. Its modules and CuPy are imported only when a device is asked for."""

from coblock._backends.protocol import Backend
from coblock._backends.registry import register


def open_device(device: int | None) -> Backend:
    from coblock._backends.cuda.probe import open_gpu

    return open_gpu(device)


register("cupy", open_device, has_devices=True)
