"""Anyone's Gymnasium environment: reading it, shielding it, and finding what cannot be served."""
