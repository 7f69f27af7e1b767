"""Results in plain words, and the HTML report."""
