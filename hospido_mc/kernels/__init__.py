"""Compiled loops and densities, the cache of their machine code, and vector instructions."""

VECTOR_WIDTH = 8  # how many numbers the operations of `lanes.py` take at a time
