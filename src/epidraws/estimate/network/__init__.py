"""Pairwise and network meta-analysis of trials: `Network`."""
