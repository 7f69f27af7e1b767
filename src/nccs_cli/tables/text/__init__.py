"""From the bytes of a text file to its dialect, header and records."""
