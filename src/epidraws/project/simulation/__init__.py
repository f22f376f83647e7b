"""What every simulation of people shares: random streams, workers, amounts and the result."""
