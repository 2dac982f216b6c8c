"""Checks of a fit and its data, and the warnings that come of them."""
