"""The result of a tree: the QALYs lost and the costs, for one case and for a population."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import ArrayRecord, ArrayResult
from epidraws.core.errors import require_choice
from epidraws.core.labels import Label
from epidraws.core.origins import Origin
from epidraws.core.paths import AnyPath
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.project.tree.leaves import Amount
from epidraws.project.tree.margins import Margins
from epidraws.project.tree.outline import OutlineRow
from epidraws.project.tree.subgroups import ALL, Subgroups

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

# The amounts that have totals and shares, with what a figure calls them.
_MAIN_AMOUNTS = {"qalys_lost": "QALYs lost", "cost": "Cost"}
# The loss that each of these is the negative of, since a `Decision` takes more effect as better.
_LOSS_OF_GAIN = {"qalys": "qalys_lost", "life_years": "life_years_lost"}


class StrategyTotals(NamedTuple):
    """The amounts that one case is expected to lead to under one strategy, each by cause."""

    qalys_lost: Mapping[str, Amount]
    cost: Mapping[str, Amount]
    episodes: Mapping[str, Amount]
    life_years_lost: Mapping[str, Amount]


@dataclass(frozen=True, kw_only=True)
class BurdenRecord(ArrayRecord):
    """What the result of a tree says of itself.

    Attributes:
        outline: The rows of the tree's drawing, each with the fields of an `OutlineRow`.
        labels: The labels of each subgroup dimension, after those of `strategy` if there is one.
        draws: The number of draws.
        causes: Those that add to each amount. The array "cost 2" is that of the third cause of
            costs. Older saved files have no life-years.
    """

    outline: list[tuple[int, str, str]]
    labels: dict[str, list[Label]]
    draws: int
    causes: dict[str, list[str]]


@explains_bad_arguments
class Burden(ArrayResult, kind="burden"):
    """The expected losses and costs that `Tree.evaluate` gives, by draw, strategy and subgroup.

    For one case:

    - `qalys_lost` and `cost`. Each is also given `_by_cause`, and as each cause's `_share`.
    - `life_years_lost`, the discounted years that are lost to deaths.
    - `qalys` and `life_years`, the losses with their signs changed, for a `Decision`.
    - `episodes`, the spells with a loss of utility, by cause, were nobody to die.

    With `cases` there are `total_qalys_lost` and `total_cost`, and with `people` too there are
    `qalys_lost_per_1000` and `cost_per_1000`. The table "paths" lists every path, if there are at
    most 500. The plots are "tree", "causes" and "subgroups".

    Example:
        With `tree` from the example of `Tree`:

        >>> burden = tree.evaluate()
        >>> burden["cost_by_cause"].to_series().round().to_dict()
        {'hospital': 800.0, 'visit': 45.0}
    """

    @classmethod
    def of(
        cls,
        totals: Mapping[str, StrategyTotals],
        counts: Mapping[str, np.ndarray],
        subgroups: Subgroups,
        *,
        paths: pd.DataFrame | None,
        outline: Sequence[OutlineRow],
        name: str,
        caveat: str,
        description: str,
        origins: list[Origin],
    ) -> Self:
        """A new result, from each strategy's totals and any `counts` of "cases" and "people".

        Only each cause's amounts for one case are stored. All else is worked out on request.
        """
        arrays = {
            count_name: _compact([count] * len(totals), subgroups)
            for count_name, count in counts.items()
        }
        causes = {}
        for amount in StrategyTotals._fields:
            by_strategy = [getattr(strategy, amount) for strategy in totals.values()]
            named = dict.fromkeys(cause for by_cause in by_strategy for cause in by_cause)
            causes[amount] = list(named) or ["none"]
            for position, cause in enumerate(causes[amount]):
                of_cause = [by_cause.get(cause, 0.0) for by_cause in by_strategy]
                arrays[f"{amount} {position}"] = _compact(of_cause, subgroups)

        labels: dict[str, list[Label]] = {"strategy": list(totals)} if len(totals) > 1 else {}
        record = BurdenRecord(
            name=name,
            caveat=caveat,
            description=[description],
            headline=_headline(has_cases="cases" in counts, has_people="people" in counts),
            origins=origins,
            outline=[(row.depth, row.kind, row.text) for row in outline],
            labels=labels | subgroups.labels,
            draws=len(subgroups.draw_numbers),
            causes=causes,
        )
        return cls(arrays, {} if paths is None else {"paths": paths}, record)

    @property
    def quantities(self) -> list[str]:
        record = self._record
        shares = [f"{amount}_share" for amount in _MAIN_AMOUNTS]
        quantities = [*record.headline, *shares, "episodes", "qalys"]
        if "life_years_lost" in record.causes:
            quantities += ["life_years_lost", "life_years"]
        return quantities

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        margins = self._margins
        amount = _amount_behind(quantity)
        causes = self._record.causes[amount]
        by_cause = [
            margins.with_every_axis(self._arrays[f"{amount} {position}"])
            for position in range(len(causes))
        ]

        coords: Mapping[str, Sequence[Label]] = margins.coords
        if quantity.endswith(("_by_cause", "_share", "episodes")):
            coords = {"cause": causes, **coords}
            figures = np.stack([self._for_one_case(of_cause) for of_cause in by_cause])
            if quantity.endswith("_share") and figures.any():
                figures = figures / figures.sum(axis=0)
        else:
            figures = self._over_all_causes(quantity, sum(by_cause, np.zeros(1)))

        array = xr.DataArray(figures, coords, (*coords, "draw")).transpose("draw", ...)
        return self._with_provenance(array if margins.draws > 1 else array.isel(draw=0), quantity)

    @property
    def _record(self) -> BurdenRecord:
        return BurdenRecord.from_dict(self.about)

    @property
    def _has_cases(self) -> bool:
        return "cases" in self._arrays

    @property
    def _margins(self) -> Margins:
        record = self._record
        summed = [dim for dim in record.labels if dim != "strategy"] if self._has_cases else []
        return Margins(record.labels, record.draws, summed)

    def _for_one_case(self, per_case: np.ndarray) -> np.ndarray:
        """An amount in every subgroup. In any margin it is a mean, weighted by the cases."""
        margins = self._margins
        if not margins.summed:
            return margins.with_totals(per_case)
        return margins.with_weighted_means(per_case, margins.with_every_axis(self._arrays["cases"]))

    def _over_all_causes(self, quantity: str, per_case: np.ndarray) -> np.ndarray:
        """A quantity for one case, for all cases or per 1,000 people, as its name says."""
        if quantity in StrategyTotals._fields:
            return self._for_one_case(per_case)
        if quantity in _LOSS_OF_GAIN:
            # A minus sign alone would turn no loss into -0.0.
            gain: np.ndarray = 0.0 - self._for_one_case(per_case)
            return gain
        margins = self._margins
        total = margins.with_totals(per_case * margins.with_every_axis(self._arrays["cases"]))
        if quantity.startswith("total_"):
            return total
        people = margins.with_every_axis(self._arrays["people"])
        per_1000: np.ndarray = 1000 * total / margins.denominators(people)
        return per_1000

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_quantities

        return export_quantities(self, folder, to, choices)

    def _plots(self) -> PlotMakers:
        return {
            "tree": self._tree_plot,
            "causes": self._causes_plot,
            "subgroups": self._subgroups_plot,
        }

    def _tree_plot(self) -> "Plot":
        from epidraws.project.tree.plots import tree_plot

        return tree_plot([OutlineRow(*row) for row in self._record.outline])

    def _causes_plot(self) -> "Plot":
        from epidraws.core.plots.curves import interval_plot

        everyone = dict.fromkeys(self._margins.summed, ALL)
        panels = {
            f"{label} for one case": self[f"{amount}_by_cause"].sel(everyone, drop=True)
            for amount, label in _MAIN_AMOUNTS.items()
        }
        return interval_plot(panels)

    def _subgroups_plot(self) -> "Plot":
        from epidraws.core.plots.curves import interval_plot

        panels = {}
        for amount, label in _MAIN_AMOUNTS.items():
            if self._has_cases:
                panels[f"{label} in all"] = self[f"total_{amount}"]
            else:
                panels[f"{label} for one case"] = self[amount]
        return interval_plot(panels)


def _compact(by_strategy: Sequence[Amount], subgroups: Subgroups) -> xr.DataArray:
    """An amount under each strategy as one array, with only the dimensions that it varies by."""
    *with_every_axis, _ = np.broadcast_arrays(*by_strategy, subgroups.zeros())
    stacked = np.stack(with_every_axis)
    if len(by_strategy) > 1:
        array = xr.DataArray(stacked, dims=["strategy", *subgroups.labels, "draw"])
    else:
        array = xr.DataArray(stacked[0], dims=[*subgroups.labels, "draw"])
    return array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1])


def _headline(has_cases: bool, has_people: bool) -> list[str]:
    quantities = []
    for amount in _MAIN_AMOUNTS:
        quantities += [amount, f"{amount}_by_cause"]
        if has_cases:
            quantities.append(f"total_{amount}")
        if has_people:
            quantities.append(f"{amount}_per_1000")
    return quantities


def _amount_behind(quantity: str) -> str:
    """The stored amount that a quantity is worked out from, such as "cost" for "total_cost"."""
    if quantity in _LOSS_OF_GAIN:
        return _LOSS_OF_GAIN[quantity]
    return next(amount for amount in StrategyTotals._fields if amount in quantity)
