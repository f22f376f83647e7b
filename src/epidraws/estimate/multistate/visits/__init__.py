"""The multi-state model of people who are seen at visits, which is known as a panel model."""
