"""Making inputs: from tables, from named distributions, and from other inputs."""

from epidraws.data.reader import read_table
from epidraws.distributions import Beta, Dirichlet, Gamma, LogNormal, Normal, Uniform, sample
from epidraws.draws import by, extend, measured, product
from epidraws.draws.tables import life_table, table_array
from epidraws.project.fatality import case_fatality, survival_rates

__all__ = [
    "Beta",
    "Dirichlet",
    "Gamma",
    "LogNormal",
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
]
