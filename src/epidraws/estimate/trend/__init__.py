"""Trends in the categories of a risk factor: a multinomial logistic regression on time.

This is the smallest estimator, and the one to copy. Read its files in this order:

    model.py      the PyMC model
    estimator.py  `Trend`, which checks the arguments and gives the model its numbers
    fit.py        `TrendFit`, with what it records and the quantities that it gives
    plots.py      the fit's figure

Every estimator has those four. This one also has `surveys.py`, which reads the user's table, and
`checks.py`, which tests the fit.
"""
