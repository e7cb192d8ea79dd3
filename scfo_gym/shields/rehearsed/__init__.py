"""The shield for a simulator with no bounds: it plans on a guess, and rehearses each step."""
