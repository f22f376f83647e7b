"""Reading users' tables: files, columns, groups, follow-up, life tables and surveys."""
