"""The corrected likelihood of Arellano and Hahn (2007)."""
