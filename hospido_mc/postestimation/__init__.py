"""What follows from an estimate, for fits and studies alike."""
