"""One kind of `Table` for each file format."""
