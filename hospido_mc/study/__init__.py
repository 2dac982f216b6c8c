"""Monte Carlo studies: config, runner, store and summary statistics."""
