"""Average marginal effects and their standard errors, for fits and studies alike."""
