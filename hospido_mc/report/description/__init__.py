"""A study's designs in words and equations, as a paper's section on its Monte Carlo design.

Everything comes from the manifest, so the description is true of the run. There are four steps:

1. `stored_design.py` reads each design's stored definition.
2. `process.py` and `fitted.py` make statements about one design, in the symbols of `notation.py`.
3. `sections.py` merges them. What holds in all of a section's designs is said once, and anything
   else is marked with the designs in which it holds.
4. `document.py` writes the result as text, LaTeX and HTML.
"""
