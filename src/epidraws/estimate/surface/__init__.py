"""Age-by-year transition surfaces, fitted to repeated cross-sections."""
