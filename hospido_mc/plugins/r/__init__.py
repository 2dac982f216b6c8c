"""Estimators that are written in R: the process that runs them, and what passes to and from it."""
