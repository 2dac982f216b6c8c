"""Estimators, each of which takes a batch of panels and returns estimates or failures."""

from hospido_mc.estimators.registry import ESTIMATORS, get_estimator

__all__ = ["ESTIMATORS", "get_estimator"]
