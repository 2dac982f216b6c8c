"""The fixed-effects likelihood: the rows that inform it, its maximum and its profile."""
