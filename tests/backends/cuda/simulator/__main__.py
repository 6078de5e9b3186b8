"""Run `-m MODULE`, or `-c CODE`, with two simulated devices. Further arguments are the module's."""

import runpy
import sys

from tests.backends.cuda import simulator

if __name__ == "__main__":
    simulator.install()
    simulator.settings().n_devices = 2
    _, kind, *sys.argv = sys.argv
    if kind == "-m":
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        exec(sys.argv[0], {"__name__": "__main__"})
