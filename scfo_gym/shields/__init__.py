"""The shields. ``interface`` says what each must do, and ``choice`` lists them."""
