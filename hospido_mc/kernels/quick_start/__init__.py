"""An optional compiler that starts sooner than plain numba. The package works without this folder.

It drives numba's internals to compile in less time, and loads cached machine code without
importing numba at all. It is used only on the library versions that `versions.py` lists.
"""
