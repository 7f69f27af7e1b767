"""Candidates through a bundle: two passes over them, with one global decision between."""
