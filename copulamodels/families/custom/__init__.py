"""A user's own family."""
