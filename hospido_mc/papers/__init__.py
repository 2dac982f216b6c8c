"""What serves one paper only: its layouts and exact exhibits."""
