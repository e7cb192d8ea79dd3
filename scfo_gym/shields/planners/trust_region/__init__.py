"""Plans on a posterior, within a trust region."""
