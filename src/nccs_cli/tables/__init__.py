"""Files to frames and back. One reader serves every command."""
