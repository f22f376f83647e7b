"""Simulations of individuals: patients under risk equations, and whole populations."""

from epidraws.project.individual.patients import RiskEquations
from epidraws.project.individual.treatments import Treatment
from epidraws.project.population.model import Population
from epidraws.project.population.scenarios import Scenario

__all__ = ["Population", "RiskEquations", "Scenario", "Treatment"]
