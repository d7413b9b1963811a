"""Studies of any model: sweep, size and report."""
