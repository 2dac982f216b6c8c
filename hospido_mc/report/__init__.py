"""Tables, the comparison with published figures, and plots."""
