"""Figures, drawn from labelled arrays alone."""
