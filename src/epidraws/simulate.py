"""Simulations of individuals: patients under risk equations, and whole populations."""

from epidraws.project.individual.patients import RiskEquations
from epidraws.project.individual.treatments import Treatment

__all__ = ["RiskEquations", "Treatment"]
