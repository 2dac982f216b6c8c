"""DJ: the half-panel jackknife of Dhaene and Jochmans (2015)."""
