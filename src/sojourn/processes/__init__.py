"""What goes in: durations, arrival processes, and formulas of the workload."""
