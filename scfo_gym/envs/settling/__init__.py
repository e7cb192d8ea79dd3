"""Plants that take time: ramp to an input, watch the way, wait, and average."""
