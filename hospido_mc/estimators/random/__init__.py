"""Estimators that give the units' heterogeneity a distribution, or ignore it."""
