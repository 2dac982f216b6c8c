"""The data structures and names that every other part of the package shares."""
