"""The errors and warnings that epidraws raises, to catch or to filter."""

from epidraws.core.errors import ConvergenceWarning, EpidrawsWarning, InputError, ValueFault

__all__ = ["ConvergenceWarning", "EpidrawsWarning", "InputError", "ValueFault"]
