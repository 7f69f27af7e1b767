"""A Gaussian process on the similarity of rows, whose scores depend on no other row."""
