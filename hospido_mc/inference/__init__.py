"""Covariances, resampling, tests and intervals, for fits and studies alike."""
