"""The sheet: from a file's cells to experiments."""
