"""Taking a study's data to another program, and bringing that program's estimates back."""
