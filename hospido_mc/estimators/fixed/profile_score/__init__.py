"""PS1, PS2 and PS3: roots of the profile score adjusted to order j (Dhaene and Jochmans 2011).

The adjusted score is (I - E)^j s, where E is the expectation at theta and the units' ML effects
for that theta. It is computed in closed form, by listing outcome sequences, or by simulation.
"""
