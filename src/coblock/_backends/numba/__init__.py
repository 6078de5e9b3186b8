"""The numba back end. Importing it loads numba."""

from numba.extending import register_jitable

from coblock._tiles import scramble, stream, uniform

for _function in (scramble, stream, uniform):  # so that kernels can call them
    register_jitable(_function)
