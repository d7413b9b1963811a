"""Linear algebra and series that know nothing of queues."""
