"""The compiled hot path. Kernels work in arrays that the caller owns, and never allocate."""
