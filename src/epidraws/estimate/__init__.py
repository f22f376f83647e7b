"""A package for each statistical model. CONTRIBUTING.md describes the files that each has."""
