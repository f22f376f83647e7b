"""From survey microdata to the tables that `Surface` reads."""

from epidraws.data.nhanes import nhanes_diabetes, read_nhanes
from epidraws.data.survey import prevalence
from epidraws.estimate.cox.death_ratios import risk_ratios

__all__ = ["nhanes_diabetes", "prevalence", "read_nhanes", "risk_ratios"]
