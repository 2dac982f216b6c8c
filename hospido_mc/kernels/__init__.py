"""Compiling loops and densities, the cache of their machine code, and vector lanes."""
