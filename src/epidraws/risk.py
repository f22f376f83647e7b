"""Risk scores: published ones, Cox models of your own cohort, and their validation."""

from epidraws.estimate.cox.estimator import Cox
from epidraws.estimate.cox.score import Score
from epidraws.estimate.cox.validation import validate

__all__ = ["Cox", "Score", "validate"]
