"""From a user's text and files to a panel."""
