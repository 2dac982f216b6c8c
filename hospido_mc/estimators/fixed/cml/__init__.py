"""CML: the logit's likelihood, conditional on a statistic that removes the unit effects."""
