"""Private: queue solvers that several models share."""
