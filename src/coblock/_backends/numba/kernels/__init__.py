"""Compiled loops on plain arrays. They check nothing: their callers do."""

from numba.extending import register_jitable

from coblock._backends.tiles import scramble, stream, uniform

for _function in (scramble, stream, uniform):  # so that kernels can call them
    register_jitable(_function)
