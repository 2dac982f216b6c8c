"""The grammar, and the way from a formula's text to a model's columns."""
