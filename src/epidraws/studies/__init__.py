"""Study files: reading, checking and running them."""
