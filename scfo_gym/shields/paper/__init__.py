"""What the paper's own methods add to the gradient shield: its projection, and its analysis."""
