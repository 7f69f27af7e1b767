"""SMILES to features, with RDKit."""
