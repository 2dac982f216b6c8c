"""The grammar of formulas, and the steps from a formula's text to a model's columns."""
