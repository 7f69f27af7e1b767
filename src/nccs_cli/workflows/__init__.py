"""fit, calibrate, select and evaluate: the Python API, and the steps that they share."""
