"""The command line."""

from epidraws.cli.app import app, main

__all__ = ["app", "main"]
