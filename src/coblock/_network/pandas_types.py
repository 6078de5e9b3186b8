"""Importing this registers pandas' periods and intervals with Arrow.

It is a module of its own so that the command, which otherwise does without pandas, can allow it.
"""

import pandas

pandas.array([], "period[D]").__arrow_array__()
