"""The rewriting of formulas from R, fixest, Stata and Python in mcsim's own spelling.

A spelling is rewritten only if it has one meaning. Any other is refused, with advice on what to
write. Text that is already in mcsim's spelling comes out unchanged, since stored keys depend on it.
"""
