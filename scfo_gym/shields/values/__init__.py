"""The shield for plants that return only values, perhaps noisy and drifting."""
