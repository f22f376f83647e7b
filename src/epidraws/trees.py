"""Probability trees, for the burden of an acute disease and for decisions about it."""

from epidraws.project.tree.model import Tree
from epidraws.project.tree.nodes import Chance, Choice, Condition, Independent, Projected

__all__ = ["Chance", "Choice", "Condition", "Independent", "Projected", "Tree"]
