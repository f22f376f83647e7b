"""Priors, stated as they are found in a paper. See docs/incidence.md."""

from epidraws.inference.priors import Informative, LogProduct, PopulationRisk, SharedRate, Vague

__all__ = ["Informative", "LogProduct", "PopulationRisk", "SharedRate", "Vague"]
