"""First come, first served."""
