"""Integrals over random effects: the rules that place the points, and the integrated likelihood."""
