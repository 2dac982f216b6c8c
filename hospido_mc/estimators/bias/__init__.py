"""A quick estimate of the bias of an uncorrected fit, by which the fit can warn of it."""
