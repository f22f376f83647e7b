"""The command line.

A command is a function in the module for its job, and `program.py` lists them all. Its docstring
is its help. Each command imports what it needs when it runs, so that --help answers at once.
"""

from epidraws.cli.program import app, main

__all__ = ["app", "main"]
