"""The multilevel feedback queue."""
