"""Priors, stated as they are found in a paper."""

from epidraws.inference.priors import (
    Curves,
    Drift,
    Effects,
    Informative,
    LogProduct,
    Pooled,
    PopulationRisk,
    Rates,
    SharedRate,
    Smooth,
    Vague,
)

__all__ = [
    "Curves",
    "Drift",
    "Effects",
    "Informative",
    "LogProduct",
    "Pooled",
    "PopulationRisk",
    "Rates",
    "SharedRate",
    "Smooth",
    "Vague",
]
