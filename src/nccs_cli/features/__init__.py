"""Columns or molecules to a matrix, by a stored schema."""
