"""From a sheet to the next experiment, in the plant file's words."""
