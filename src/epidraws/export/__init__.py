"""Exports: a module for each target tool.

A result describes what it has in the terms of `contents.py`, and `formats.py` hands that to a
writer. No writer knows an estimator or an engine.
"""
