"""A paper's published figures, and which of a study's results they are for."""
