"""The plant file: what the user states of a plant."""
