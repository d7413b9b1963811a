"""Speed targets. Each module has a `TITLE` and a `run()` that yields the rows of one table."""
