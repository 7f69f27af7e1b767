"""The process and its surroundings: files, cores, optional libraries and messages."""
