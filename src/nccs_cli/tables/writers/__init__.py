"""One writer for each output format that Polars does not write itself."""
