"""The coefficients of a system of risk equations: read from a table, and drawn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import clean_text, label_key
from epidraws.data.table import Table

# The two terms that multiply no variable.
INTERCEPT = "intercept"
SHAPE = "shape"
_SPELLINGS = {INTERCEPT: INTERCEPT, f"({INTERCEPT})": INTERCEPT, SHAPE: SHAPE}
# Stands for a standard error of 0 in a divisor.
_TINY = 1e-300


class CoefficientKey(NamedTuple):
    """Names one coefficient."""

    equation: str
    term: str


@dataclass(frozen=True)
class Coefficients:
    """Point estimates, perhaps with standard errors; or joint draws.

    Attributes:
        keys: The equation and term of each coefficient.
        values: As (draw, coefficient), with one row for point estimates.
        standard_errors: One for each coefficient, if the table has them and has no draws.
    """

    keys: list[CoefficientKey]
    values: np.ndarray
    standard_errors: np.ndarray | None

    @property
    def has_draws(self) -> bool:
        return len(self.values) > 1

    @property
    def means(self) -> np.ndarray:
        means: np.ndarray = self.values.mean(axis=0)
        return means

    def terms_of(self, equation: str) -> list[str]:
        return [key.term for key in self.keys if key.equation == equation]

    def rows_of_means(self) -> list[list[str | float]]:
        """A row of [equation, term, mean] for each coefficient, as a result records them."""
        means = self.means.tolist()
        return [[*key, mean] for key, mean in zip(self.keys, means, strict=True)]

    def to_pandas(self) -> pd.DataFrame:
        """The table from which `read_coefficients` would give these."""
        draws = len(self.values)
        table = pd.DataFrame(self.keys * draws, columns=["equation", "term"])
        table["coefficient"] = self.values.ravel()
        if self.has_draws:
            return table.assign(draw=1 + np.arange(len(table)) // len(self.keys))
        return table if self.standard_errors is None else table.assign(se=self.standard_errors)


def read_coefficients(table: Table, equations: list[str]) -> Coefficients:
    """From the columns `equation`, `term` and `coefficient`, and any `se` or `draw`."""
    key_of_row = _key_of_each_row(table, equations)
    positions = {key: position for position, key in enumerate(dict.fromkeys(key_of_row))}
    draw_of_row = table.factor("draw").codes if "draw" in table else np.zeros(len(table), dtype=int)
    # Each row's place in the flattened (draw, coefficient) array, which it must fill just once.
    cell_of_row = draw_of_row * len(positions) + [positions[key] for key in key_of_row]
    _, first_rows = np.unique(cell_of_row, return_index=True)
    is_first = np.isin(np.arange(len(table)), first_rows)
    table.require(is_first, "term", "is given twice for this equation")
    if len(cell_of_row) < (draw_of_row.max() + 1) * len(positions):
        raise InputError(f"{table.name}: every draw needs all {len(positions)} coefficients.")
    values = table.numbers("coefficient")[np.argsort(cell_of_row)].reshape(-1, len(positions))
    has_errors = "se" in table and len(values) == 1
    return Coefficients(list(positions), values, table.amounts("se") if has_errors else None)


def _key_of_each_row(table: Table, equations: list[str]) -> list[CoefficientKey]:
    """With equations spelt as the file spells them, and "(Intercept)" as "intercept"."""
    known = {label_key(name, ""): name for name in equations}
    names = [known.get(label_key(label, ""), "") for label in table.column("equation")]
    table.require(np.array(names) != "", "equation", f"is not one of {quoted_list(equations, 30)}")
    terms = [
        _SPELLINGS.get(term.casefold(), term) for term in map(clean_text, table.column("term"))
    ]
    return [CoefficientKey(name, term) for name, term in zip(names, terms, strict=True)]


def independent_normal_draws(
    means: np.ndarray, standard_errors: np.ndarray, positive: np.ndarray, draws: int, seed: int
) -> np.ndarray:
    """Draws as (draw, coefficient), by inverting the normal distribution function.

    The coefficients at the positions `positive` have their distributions truncated at zero.
    """
    from scipy import special

    mass_cut_off = np.zeros(len(means))
    mass_cut_off[positive] = special.ndtr(
        -means[positive] / np.maximum(standard_errors[positive], _TINY)
    )
    uniforms = np.random.default_rng([seed, len(means)]).random((draws, len(means)))
    z_scores = special.ndtri(mass_cut_off + (1 - mass_cut_off) * uniforms)
    sample: np.ndarray = means + standard_errors * z_scores
    return sample
