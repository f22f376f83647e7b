"""Parametric survival curves, and their average: `Survival`."""
