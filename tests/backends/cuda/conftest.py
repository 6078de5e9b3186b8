# These import CuPy, which may be missing, so only fixtures may load them.
collect_ignore = ["device_array.py", "stand_in.py"]
