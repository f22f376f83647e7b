"""Meta-analysis of proportions or rates, with exact counts and normal study effects."""
