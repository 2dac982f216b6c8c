"""Estimators that fit the effects, or condition them away."""
