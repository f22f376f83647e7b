"""The cohort engine: Markov models, projected cycle by cycle."""
