"""The base case, and one-way, two-way, scenario and threshold analyses."""
