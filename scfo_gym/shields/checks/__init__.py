"""The checks. Each bounds the constraints at an input, from the experiments so far."""
