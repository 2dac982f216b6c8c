"""File readers and safe writers."""
