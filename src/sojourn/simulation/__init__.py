"""What every simulation shares: random streams, tallies, replications and confidence intervals."""
