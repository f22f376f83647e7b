"""Figures that any estimator's fit can have."""

from epidraws.inference.plots.priors import prior_plot  # noqa: F401 TEMPORARY
