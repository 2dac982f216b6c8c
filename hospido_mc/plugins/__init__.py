"""Users' own estimators and generators: loading them, calling them and noticing changes."""
