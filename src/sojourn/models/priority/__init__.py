"""Priority classes in continuous time."""
