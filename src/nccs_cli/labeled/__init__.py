"""Labeled rows: reading them, their outcomes, recognising them again, and splitting them."""
