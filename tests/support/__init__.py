"""What several test files share: tolerances, small models and independent answers."""
