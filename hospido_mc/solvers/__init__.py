"""Newton iteration on batches of panels. Nothing here knows a family."""
