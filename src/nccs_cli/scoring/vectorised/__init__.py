"""A compiled forest scorer that gives LightGBM's scores to the bit."""
