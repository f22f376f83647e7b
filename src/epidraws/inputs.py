"""Making inputs: from tables, from named distributions, and from other inputs."""

from epidraws.core.distributions import (
    Beta,
    Dirichlet,
    Gamma,
    LogNormal,
    MultivariateNormal,
    Normal,
    Uniform,
    sample,
)
from epidraws.core.draws import by, extend, measured, product, treated
from epidraws.data.fatality import case_fatality, survival_rates
from epidraws.data.life_tables.reading import life_table
from epidraws.data.reader import read_table
from epidraws.data.table_arrays import table_array

__all__ = [
    "Beta",
    "Dirichlet",
    "Gamma",
    "LogNormal",
    "MultivariateNormal",
    "Normal",
    "Uniform",
    "by",
    "case_fatality",
    "extend",
    "life_table",
    "measured",
    "product",
    "read_table",
    "sample",
    "survival_rates",
    "table_array",
    "treated",
]
