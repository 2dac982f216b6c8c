"""Dhaene and Jochmans (2011)."""
