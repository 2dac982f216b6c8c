"""The fitted effects and the index of each row, in the user's own variables."""
