"""Rows of totals, which would count everyone twice."""
