"""Designs: the data-generating processes from which a study draws its panels."""
