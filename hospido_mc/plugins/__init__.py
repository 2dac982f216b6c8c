"""Users' own families, estimators and generators: loading and checking them, and seeing changes."""
