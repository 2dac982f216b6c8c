"""What families are built from: base classes, jets and error laws."""
