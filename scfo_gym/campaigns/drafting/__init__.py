"""A new user's first files."""
