"""The layouts of those who publish counts, rates and life tables, each known by its structure."""
