"""Making inputs: from tables, from named distributions, and from other inputs."""

from epidraws.data.arrays import life_table, table_array
from epidraws.data.reader import read_table
from epidraws.distributions import Beta, Dirichlet, Gamma, LogNormal, Normal, Uniform, sample
from epidraws.draws import by, extend, product

__all__ = [
    "Beta",
    "Dirichlet",
    "Gamma",
    "LogNormal",
    "Normal",
    "Uniform",
    "by",
    "extend",
    "life_table",
    "product",
    "read_table",
    "sample",
    "table_array",
]
