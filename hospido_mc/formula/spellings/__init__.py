"""What people bring from R, fixest, Stata and Python, rewritten in mcsim's own spelling.

A spelling is rewritten only where it has one meaning. Any other is refused with ours. Whatever is
in mcsim's spelling already comes out unchanged, since stored keys depend on its text.
"""
