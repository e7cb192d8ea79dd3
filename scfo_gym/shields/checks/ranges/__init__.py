"""The check by ranges on the derivatives: set membership, which proves what it says."""
