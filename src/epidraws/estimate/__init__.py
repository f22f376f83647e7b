"""One module for each statistical model."""
