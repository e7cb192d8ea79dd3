"""Plans in the worst case over what the ranges allow, by cutting planes."""
