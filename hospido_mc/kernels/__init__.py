"""numba's settings and caches, and vector lanes."""
