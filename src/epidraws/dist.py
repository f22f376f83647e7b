"""Distributions for probabilistic sensitivity analysis. Draw them with `epidraws.sample`."""

from epidraws.distributions import Beta, Dirichlet, Gamma, LogNormal, Normal, Uniform

__all__ = ["Beta", "Dirichlet", "Gamma", "LogNormal", "Normal", "Uniform"]
