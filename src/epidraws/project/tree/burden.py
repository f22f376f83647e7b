"""The result of a tree."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import require_choice
from epidraws.core.files import AnyPath
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.project.tree.subgroups import ALL, Subgroups

_AMOUNTS = ("qalys_lost", "cost")
LIFE_YEARS_LOST = "life_years_lost"
_AXES = ("QALYs lost", "Cost")


@explains_bad_arguments
class Burden(ArrayResult, kind="burden"):
    """For one case: `qalys_lost` and `cost`; each also `_by_cause`, and as each cause's `_share`;
    `episodes` by cause; and `qalys`, the loss with its sign changed, for a `Decision`.
    `life_years_lost` are the discounted years lost to deaths, and `life_years` their negative.

    With `cases`: `total_qalys_lost` and `total_cost`. With `people` too: each `_per_1000`.
    """

    @classmethod
    def of(
        cls,
        totals: Mapping[str, Mapping[str, Mapping[str, Any]]],
        subgroups: Subgroups,
        counts: Mapping[str, np.ndarray],
        tables: Mapping[str, Any],
        about: Mapping[str, Any],
    ) -> "Burden":
        """`totals` go by strategy, amount and cause. Each keeps only the axes that it needs."""
        labels = ({"strategy": list(totals)} if len(totals) > 1 else {}) | subgroups.labels
        dims = [*labels, "draw"]

        def compact(parts: list[Any]) -> xr.DataArray:
            values = np.stack(
                np.broadcast_arrays(*parts, np.zeros((1,) * len(subgroups.shape)))[:-1]
            )
            array = xr.DataArray(values if len(totals) > 1 else values[0], dims=dims)
            return array.squeeze([dim for dim in dims if array.sizes[dim] == 1])

        arrays, causes = {key: compact([own] * len(totals)) for key, own in counts.items()}, {}
        for name in (*_AMOUNTS, "episodes", LIFE_YEARS_LOST):
            causes[name] = list(
                dict.fromkeys(cause for own in totals.values() for cause in own[name])
            ) or ["none"]
            for place, cause in enumerate(causes[name]):
                arrays[f"{name} {place}"] = compact(
                    [own[name].get(cause, 0.0) for own in totals.values()]
                )
        patterns = [
            "{}",
            "{}_by_cause",
            *["total_{}"] * ("cases" in counts),
            *["{}_per_1000"] * ("people" in counts),
        ]
        headline = [pattern.format(own) for own in _AMOUNTS for pattern in patterns]
        return cls(
            arrays,
            tables,
            {
                **about,
                "labels": labels,
                "draws": len(subgroups.numbers),
                "causes": causes,
                "headline": headline,
            },
        )

    @property
    def quantities(self) -> list[str]:
        shares = [f"{amount}_share" for amount in _AMOUNTS]
        # Older saved files have no life-years.
        years = [LIFE_YEARS_LOST, "life_years"] if LIFE_YEARS_LOST in self.about["causes"] else []
        return [*self._headline, *shares, "episodes", "qalys", *years]

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        gains = {"qalys": "qalys_lost", "life_years": LIFE_YEARS_LOST}
        amounts = (*_AMOUNTS, "episodes", LIFE_YEARS_LOST)
        name = gains.get(quantity) or next(amount for amount in amounts if amount in quantity)
        causes = self.about["causes"][name]
        parts = [self._spread(f"{name} {place}") for place in range(len(causes))]
        by_cause = quantity.endswith(("_by_cause", "_share", "episodes"))
        if by_cause:
            values = np.stack([self._for_one_case(own) for own in parts])
            values = (
                values / values.sum(axis=0)
                if quantity.endswith("_share") and values.any()
                else values
            )
        elif quantity in (name, *gains):
            values = self._for_one_case(sum(parts)) * (-1 if quantity in gains else 1) + 0.0
        else:
            values = self._with_margins(sum(parts) * self._spread("cases"))
            values = (
                values if quantity.startswith("total") else 1000 * values / self._total_of("people")
            )
        coords = ({"cause": causes} if by_cause else {}) | {
            dim: [*map(str, own), ALL] if axis in self._summed else own
            for axis, (dim, own) in enumerate(self.about["labels"].items())
        }
        array = xr.DataArray(values, coords, (*coords, "draw")).transpose("draw", ...)
        return self._with_provenance(
            array if self.about["draws"] > 1 else array.isel(draw=0), quantity
        )

    @property
    def _summed(self) -> list[int]:
        return [
            axis
            for axis, dim in enumerate(self.about["labels"])
            if dim != "strategy" and "cases" in self._arrays
        ]

    def _spread(self, key: str) -> np.ndarray:
        own = self._arrays[key]
        return own.values.reshape(
            [own.sizes.get(dim, 1) for dim in (*self.about["labels"], "draw")]
        )

    def _with_margins(self, values: Any) -> np.ndarray:
        shape = [*map(len, self.about["labels"].values()), self.about["draws"]]
        whole = np.zeros([size + (axis in self._summed) for axis, size in enumerate(shape)])
        whole[tuple(map(slice, shape))] = values
        for axis in self._summed:
            np.moveaxis(whole, axis, 0)[-1] = whole.sum(axis=axis)
        return whole

    def _total_of(self, key: str) -> np.ndarray:
        counts = self._with_margins(self._spread(key))
        return np.where(counts > 0, counts, np.nan)

    def _for_one_case(self, values: Any) -> np.ndarray:
        """The margins are weighted by the cases. A subgroup's own figure needs none."""
        if not self._summed:
            return self._with_margins(values)
        whole = self._with_margins(values * self._spread("cases")) / self._total_of("cases")
        whole[tuple(slice(len(own)) for own in self.about["labels"].values())] = values
        return whole

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_quantities

        return export_quantities(self, folder, to, choices)

    def _plots(self) -> PlotMakers:
        from epidraws.core.plots.curves import interval_plot
        from epidraws.project.tree.plots import tree_plot

        def overall(name: str) -> xr.DataArray:
            return self[name].sel(
                {list(self.about["labels"])[axis]: ALL for axis in self._summed}, drop=True
            )

        def both(pattern: str, unit: str, pick: Callable[[str], xr.DataArray]) -> Any:
            return interval_plot(
                {
                    f"{label} {unit}": pick(pattern.format(own))
                    for own, label in zip(_AMOUNTS, _AXES, strict=True)
                }
            )

        each = ("total_{}", "in all") if "cases" in self._arrays else ("{}", "for one case")
        return {
            "tree": lambda: tree_plot(self.about["outline"]),
            "causes": lambda: both("{}_by_cause", "for one case", overall),
            "subgroups": lambda: both(*each, self.__getitem__),
        }
