"""This package turns a user's file or data frame into the panel that is fitted."""
