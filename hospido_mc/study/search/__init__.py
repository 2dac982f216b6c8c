"""The search of a design key for the value at which a test has a given power."""
