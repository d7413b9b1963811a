"""Priority classes in slots, each with its own waiting room."""
