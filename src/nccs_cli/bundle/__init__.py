"""The manifest, the archive that holds it, and the store of numbered versions."""
