"""Exact answers about queues in milliseconds."""

__version__ = "0.1.0"
