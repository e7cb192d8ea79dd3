"""The learned shield: statistical bounds from the experiments alone."""
