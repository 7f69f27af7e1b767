"""Training rows to a Gaussian process."""
