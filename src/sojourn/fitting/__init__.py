"""From data to processes."""
