"""Fitting the estimators to a user's own panel."""
