"""A study that is calibrated to a user's panel, and what it recommends."""
