"""Numbers as a reader expects them: "21.5%", "3.42 per 1,000 person-years", "£6,276"."""

import math
import re
from dataclasses import dataclass

from epidraws.core.errors import InputError

_FIGURES, _MOST_FIGURES, _MOST_DECIMALS = 3, 7, 10
# "per" and a number, as in "per 100,000", "per 100 000", "per 100k" or "per 1 million".
_PER_NUMBER = re.compile(
    r"(?i)per (?P<digits>\d+(?:[,.\s]\d{2,3})*)?\s?(?P<word>k|thousand|million)?(?<=[\w])(?= |$)"
)
_PER_PERIOD = re.compile(r"(?i)per \d{1,2}[ -](day|week|month|year|cycle)")
_NUMBER_WORDS = {"": 1, "k": 1000, "thousand": 1000, "million": 1_000_000}
# An interval that is narrower than this share of the mean is only rounding error.
_ROUNDING = 1e-9
# From here on, a sentence says "£7.12 billion".
_LARGE_AMOUNTS = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


@dataclass(frozen=True)
class Unit:
    """How a quantity is written.

    Attributes:
        scale: What its values are multiplied by: 100 for per cent, 1,000 for a rate per 1,000.
        before, after: What every number carries, such as "£" or "%".
        words: What follows once, such as "per 1,000 person-years".
        is_money: Whether it is rounded as money is.
    """

    scale: float = 1.0
    before: str = ""
    after: str = ""
    words: str = ""
    is_money: bool = False

    @classmethod
    def stated(cls, text: str) -> "Unit":
        """From a user's words. Only "%", or a start such as "per 1,000", scales the values."""
        text = text.strip()
        if text == "%":
            return PER_CENT
        if _PER_PERIOD.match(text) or not re.match(r"(?i)per (\d|thousand|million)", text):
            return cls(words=text)
        per = _PER_NUMBER.match(text)
        if per is not None:
            digits = int(re.sub(r"\D", "", per["digits"] or "1"))
            scale = digits * _NUMBER_WORDS[(per["word"] or "").casefold()]
            if re.fullmatch("100+", str(scale)):
                return cls(scale=scale, words=text)
        raise InputError(
            f"The unit {text!r} must be per 100, per 1,000 or per another power of ten, written "
            "out. If the values are in that unit already, start it with a noun: 'cases per 500'."
        )

    @classmethod
    def money(cls, currency: str) -> "Unit":
        """A symbol such as "£" stands against the number, and a code such as "DKK" apart."""
        return cls(before=f"{currency} " if currency[-1:].isalpha() else currency, is_money=True)

    def number(self, value: float) -> str:
        """One value, without `words`. It is "" if the value is missing."""
        return self.numbers(value, value, value)[0]

    def numbers(self, mean: float, lower: float, upper: float) -> list[str]:
        """A mean and its limits, with as many decimals as tell the limits apart."""
        if upper - lower <= _ROUNDING * abs(mean):
            upper = lower
        values = [value * self.scale for value in (mean, lower, upper)]
        decimals = self._decimals(*values)
        return [self._written(value, decimals) for value in values]

    def error(self, value: float) -> str:
        """A standard error, which deserves only two figures."""
        size = abs(value * self.scale)
        decimals = max(1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0
        return self._written(value * self.scale, decimals)

    def amount(self, value: float) -> str:
        """One value in a sentence: "£7.12 billion"."""
        return self.estimate(value, value, value)

    def estimate(self, mean: float, lower: float, upper: float, lead: str = "") -> str:
        """Such as "3.42 per 1,000 (3.10 to 3.80)". `lead` stands first in the brackets."""
        size, word = next(
            (large for large in _LARGE_AMOUNTS if abs(mean * self.scale) >= large[0]), (1.0, "")
        )
        unit = Unit(self.scale / size, self.before, f" {word}") if word else self
        shown, low, high = unit.numbers(mean, lower, upper)
        interval = f"({lead}{low} to {high})" if low != high else ""
        return " ".join(filter(None, [shown, self.words, interval]))

    def _decimals(self, mean: float, lower: float, upper: float) -> int:
        """Enough for three figures of the mean, as in 3.42, and for the limits to differ.

        So 82.834 (82.812 to 82.857) has two. Money has whole units from 100, and otherwise two.
        """
        # A long tail can put the mean far beyond the limits, whose digits must still show. And a
        # mean near zero needs no more digits than its interval does.
        largest_limit = max(abs(lower), abs(upper))
        size = max(min(abs(mean), largest_limit) or largest_limit, (upper - lower) / 100)
        if not 0 < size < math.inf:
            return 0
        first_digit = math.floor(math.log10(size))
        decimals = _FIGURES - 1 - first_digit
        if self.is_money and size >= 0.1:
            decimals = 0 if size >= 100 else 2
        if upper > lower:
            of_width = -math.floor(math.log10(upper - lower))
            decimals = max(decimals, min(of_width, _MOST_FIGURES - 1 - first_digit))
        return max(decimals, 0)

    def _written(self, value: float, decimals: int) -> str:
        if math.isnan(value):
            return ""
        size = abs(value)
        needs_exponent = size >= 1e15 or decimals > _MOST_DECIMALS
        digits = f"{size:.{_FIGURES}g}" if needs_exponent else f"{size:,.{decimals}f}"
        return f"{'-' if value < 0 else ''}{self.before}{digits}{self.after}"


PLAIN = Unit()
PER_CENT = Unit(scale=100, after="%")


def chance(probability: float) -> str:
    """A share of the draws, which is rounded to neither 0% nor 100% unless it is that."""
    if 0 < probability < 0.001:
        return "under 0.1%"
    if 0.999 < probability < 1:
        return "over 99.9%"
    decimals = 0 if 0.1 <= probability <= 0.9 or probability in (0, 1) else 1
    return f"{probability:.{decimals}%}"
