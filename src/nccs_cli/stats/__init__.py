"""p-values, selection rules and bounds: pure NumPy, no I/O."""
