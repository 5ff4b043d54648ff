"""Where the points come from, and their weights."""
