"""Plans on a guessed curvature, and mends the guess where a rehearsal surprises it."""
