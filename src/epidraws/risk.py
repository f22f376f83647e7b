"""Risk scores: published ones, Cox models of your own cohort, and their validation."""

from epidraws.scores.cox import Cox
from epidraws.scores.score import Score
from epidraws.scores.validation import validate

__all__ = ["Cox", "Score", "validate"]
