"""The adjusted score where each cell has one effect, at a small part of the general way's cost.

Units of one length lie side by side in a *tile*, and each has the same number of outcome
sequences: all its possible ones, or its draws. Arrays by row are (periods, units, sequences) and
those by effect (cells, units, sequences), so the loops run along the sequences, no regressor is
copied, and a tile stays in the processor's cache. No sequence's numbers depend on its neighbours.
"""
