"""Estimators that fit the unit effects, or remove them by conditioning."""
