"""The results folder and its HTML report."""
