"""What every model is built from: checked keys, a choice of method, and a result."""
