"""Running replications, here or on other machines."""
