"""The check by a Gaussian-process posterior, whose bounds are estimates."""
