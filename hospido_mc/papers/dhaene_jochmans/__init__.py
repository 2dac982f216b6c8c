"""The layout and the exact exhibits of Dhaene and Jochmans (2011)."""
