"""Training recipes, and the fast forest scorer."""
