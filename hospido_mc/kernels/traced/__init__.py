"""Formulas that are written for arrays, traced with symbols and compiled into vector code."""
