"""Trends in the categories of a risk factor: a multinomial logistic regression on time."""
