"""Figures that any estimator's fit can have."""
