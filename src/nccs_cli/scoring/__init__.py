"""A stored model to scores."""
