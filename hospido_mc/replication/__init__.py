"""Replication packages: `pack` makes one from a result folder, and `verify` recomputes it."""
