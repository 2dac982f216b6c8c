"""From a user's file or frame to the panel that is fitted."""
