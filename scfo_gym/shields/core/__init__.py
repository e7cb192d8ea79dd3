"""What the user states, what was measured, and the terms in which the pieces talk."""
