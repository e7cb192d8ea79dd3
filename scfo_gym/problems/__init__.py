"""What is to be optimised: the problem, its inputs, its bounds, measurements and noise."""
