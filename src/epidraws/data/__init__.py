"""Reading users' tables: files, columns, age bands, life tables."""
