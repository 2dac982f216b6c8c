"""Periods as people write them, read as whole steps in time."""
