"""The random-effects probit by Gibbs sampling."""
