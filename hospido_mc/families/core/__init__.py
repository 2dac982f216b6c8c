"""The parts from which families are built: base classes, jets and error distributions."""
