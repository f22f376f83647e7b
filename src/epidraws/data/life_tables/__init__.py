"""Life tables, as yearly death rates by age."""
