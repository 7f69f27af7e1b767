"""Training rows to a model: recipes, losses and cross-validation."""
