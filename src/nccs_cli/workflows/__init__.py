"""One file for each verb. These are the Python API."""
