"""Least-squares and moment estimators."""
