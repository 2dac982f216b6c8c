"""PB: the parametric bootstrap of Higgins and Jochmans (2024)."""
