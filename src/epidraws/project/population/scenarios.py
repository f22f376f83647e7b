"""What a scenario does to the risk factor, and to whom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.arguments import HoldsArguments
from epidraws.core.bands import find_bands, parse_bands
from epidraws.core.draws import Input, as_draws
from epidraws.core.errors import InputError, ValueFault, require_choice, require_whole_number
from epidraws.core.labels import label_key
from epidraws.project.population.grids import AGES, SEXES
from epidraws.project.population.inputs import ScenarioKey

LAST_CALENDAR_YEAR = 10_000
_MOST_YEARS_TREATED = 1000


class Enrolment(NamedTuple):
    """When a scenario takes people, and for how long. Years are counted from 0, the run's first.

    Attributes:
        lowest_level: The least risk factor with which they may enrol, or minus infinity.
        first_year, last_year: Those in which they may.
        years_treated: How long the yearly cost lasts, or infinity.
    """

    lowest_level: float
    first_year: int
    last_year: int
    years_treated: float


@dataclass(frozen=True, kw_only=True)
class Scenario(HoldsArguments):
    """A strategy for `Population.simulate`. `Scenario()` changes nothing.

    People enrol once, in the first year in which they belong to the group. Then, t years later,
    their risk factor is its usual value plus shift * max(1 - regain * t, 0). The shift, the uptake,
    the regain and the costs may each be a number or draws.

    Args:
        shift: What is added to their risk factor.
        ages: The group's band of ages, such as "18-64". Nobody too young for the risk factor is in.
        sex: The group's sex; by default both.
        above: The group's lowest level of the risk factor; by default there is none.
        enrolment: Its first and last calendar year; by default every year.
        uptake: The share of the group who take part.
        regain: The share of the shift that is lost each year: 0.2 ends it in five.
        cost: For each person who enrols.
        yearly_cost: For each year from enrolment.
        years: How long the yearly cost lasts; by default for life. It does not end the shift.

    Example:
        With `country` from the example of `Population`, whose 250,000 obese people are offered a
        diet. The cost, in millions, is that of the fifth who take it up.

        >>> from epidraws.simulate import Scenario
        >>> diet = Scenario(shift=-2, above=30, uptake=0.2, regain=0.1, cost=100)
        >>> strategies = {"none": Scenario(), "diet": diet}
        >>> result = country.simulate(
        ...     year=2025, years=1, strategies=strategies, seed=1, progress=False
        ... )
        >>> round(result["incremental_cost"].item() / 1e6)
        5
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

    def _inputs(self, strategy: str) -> dict[ScenarioKey, xr.DataArray]:
        """Its arguments that may have draws. `strategy`, here and below, is its name."""
        inputs: dict[ScenarioKey, xr.DataArray] = {}
        for argument in ("shift", "uptake", "regain", "cost", "yearly_cost"):
            name = f"The {argument} of {strategy!r}"
            draws = as_draws(getattr(self, argument), name)
            if set(draws.dims) - {"draw"} or not np.isfinite(draws.values).all():
                raise InputError(f"{name} must be one number, or draws of one.")
            if argument in ("uptake", "regain") and not 0 <= draws.min() <= draws.max() <= 1:
                raise ValueFault(f"{name} is a share, from 0 to 1.")
            inputs[ScenarioKey(strategy, argument)] = draws
        return inputs

    def _eligible(self, strategy: str, youngest: int) -> np.ndarray:
        """As (sex, age), who is in the group. Nobody below `youngest` has the risk factor."""
        sexes = SEXES if self.sex is None else [label_key(self.sex, "sex")]
        require_choice("sex", sexes[0], SEXES)
        band = parse_bands([self.ages], f"The ages of {strategy!r}")
        is_eligible_age = (find_bands(band, AGES) >= 0) & (youngest <= AGES)
        if not is_eligible_age.any():
            raise InputError(
                f"The ages of {strategy!r} are all below {youngest}, where the risk factor starts."
            )
        return np.isin(SEXES, sexes)[:, None] & is_eligible_age

    def _enrolment(self, strategy: str, calendar: np.ndarray) -> Enrolment:
        """Its rules for a run over these calendar years."""
        is_pair = np.shape(self.enrolment or (0, 0)) == (2,)
        if not is_pair or np.asarray(self.above).ndim or isinstance(self.above, str):
            raise InputError(
                f"In {strategy!r}: enrolment takes a first and a last year, and above one number."
            )
        start, end = calendar[0], calendar[-1]
        first, last = self.enrolment or (start, end)
        require_whole_number(f"The first year of enrolment in {strategy!r}", first, start, end)
        require_whole_number(
            f"The last year of enrolment in {strategy!r}", last, first, LAST_CALENDAR_YEAR
        )
        if self.years is not None:
            require_whole_number(f"The years of {strategy!r}", self.years, 0, _MOST_YEARS_TREATED)
        return Enrolment(
            lowest_level=-np.inf if self.above is None else self.above,
            first_year=first - start,
            last_year=last - start,
            years_treated=np.inf if self.years is None else self.years,
        )

    def _describe(self) -> str:
        """Its arguments that are not at their defaults, in words."""
        defaults = vars(Scenario())
        phrases = []
        for argument, stated in vars(self).items():
            shown = stated
            if isinstance(stated, xr.DataArray):
                shown = f"{float(stated.mean()):g} on average" if stated.ndim else stated.item()
            if shown != defaults[argument]:
                phrases.append(f"{argument} {shown}")
        return ", ".join(phrases) or "as it is"
