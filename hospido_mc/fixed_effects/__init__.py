"""The engine: the rows that inform, collinearity, the likelihood and its profile."""
