"""Projections of draws through time."""
