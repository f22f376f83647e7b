"""What a scenario does to the risk factor, and to whom."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.core.arguments import HoldsArguments
from epidraws.core.bands import locate, parse_bands
from epidraws.core.draws import Input, as_draws
from epidraws.core.errors import InputError, ValueFault, require_choice, require_whole
from epidraws.core.labels import label_key
from epidraws.project.population.grids import AGES, SEXES


@dataclass(frozen=True, kw_only=True)
class Scenario(HoldsArguments):
    """A strategy for a population. `Scenario()` changes nothing.

    People enrol once, in the first year in which they belong to the group.

    Args:
        shift: What is added to their risk factor.
        ages, sex, above: The group: a band such as "18-64", a sex, and the lowest level of the
            risk factor. By default, everyone who has one.
        enrolment: Its first and last year; by default every year.
        uptake: The share of the group who take part.
        regain: The share of the shift that is lost each year: 0.2 ends it in five.
        cost: For each person who enrols.
        yearly_cost, years: For each year from enrolment, and for how many; by default for life.
    """

    shift: Input = 0
    ages: str = "0+"
    sex: str | None = None
    above: float | None = None
    enrolment: tuple[int, int] | None = None
    uptake: Input = 1
    regain: Input = 0
    cost: Input = 0
    yearly_cost: Input = 0
    years: int | None = None

    def _inputs(self, name: str) -> dict[str, xr.DataArray]:
        inputs: dict[str, xr.DataArray] = {}
        for key in ("shift", "uptake", "regain", "cost", "yearly_cost"):
            own = inputs[key] = as_draws(getattr(self, key), f"The {key} of {name!r}")
            if set(own.dims) - {"draw"} or not np.isfinite(own.values).all():
                raise InputError(f"The {key} of {name!r} must be one number, or draws of one.")
            if key in ("uptake", "regain") and not 0 <= own.min() <= own.max() <= 1:
                raise ValueFault(f"The {key} of {name!r} is a share, from 0 to 1.")
        return inputs

    def _eligible(self, name: str, youngest: int) -> np.ndarray:
        chosen = SEXES if self.sex is None else [label_key(self.sex, "sex")]
        require_choice("sex", chosen[0], SEXES)
        inside = (locate(parse_bands([self.ages], f"The ages of {name!r}"), AGES) >= 0) & (
            youngest <= AGES
        )
        if not inside.any():
            raise InputError(
                f"The ages of {name!r} are all below {youngest}, where the risk factor starts."
            )
        return np.outer(np.isin(SEXES, chosen), inside)

    def _rules(self, name: str, years: np.ndarray) -> list[float]:
        """The kernel's columns from ABOVE on."""
        if (
            np.shape(self.enrolment or (0, 0)) != (2,)
            or np.asarray(self.above).ndim
            or isinstance(self.above, str)
        ):
            raise InputError(
                f"In {name!r}: enrolment takes a first and a last year, and above one number."
            )
        first, last = self.enrolment or years[[0, -1]]
        require_whole(f"The first year of enrolment in {name!r}", first, years[0], years[-1])
        require_whole(f"The last year of enrolment in {name!r}", last, first, 10_000)
        require_whole(
            f"The years of {name!r}", len(years) if self.years is None else self.years, 0, 1000
        )
        lowest, lasting = (
            -np.inf if self.above is None else self.above,
            np.inf if self.years is None else self.years,
        )
        return [lowest, first - years[0], last - years[0], lasting]
