"""Reading a config, and checking it in full before any work starts."""
