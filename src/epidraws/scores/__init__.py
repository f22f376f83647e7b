"""Risk scores: published ones, Cox models of a cohort, and their validation."""
