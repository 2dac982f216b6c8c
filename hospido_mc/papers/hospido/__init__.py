"""Hospido (2010, 2011): the layout of her tables."""
