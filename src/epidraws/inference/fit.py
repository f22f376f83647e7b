"""The result of every estimator."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from epidraws.arguments import explains_bad_arguments
from epidraws.data.followup import FollowUpUnit
from epidraws.data.groups import Groups
from epidraws.draws import as_draws, spread_evenly
from epidraws.draws.array import Draws, with_measure
from epidraws.draws.measures import RATE, UNKNOWN, Measure
from epidraws.draws.numbering import POSTERIOR_OF
from epidraws.draws.streams import stream_mark
from epidraws.errors import require_choice
from epidraws.inference.compat import to_arviz
from epidraws.inference.diagnostics import Chains, Diagnostics
from epidraws.inference.rows import ScoredRows
from epidraws.origins import mark
from epidraws.result import Notes, Plots, Result, Stored

_WEIGHTED_SUM = "A weighted sum of the models' draws has too narrow an interval."
_DIAGNOSTIC_PLOTS = ("gelman_rubin", "shrink", "trace")


@explains_bad_arguments
class Fit(Result):
    """Posterior draws, with what is needed to check, describe and reproduce them.

    `fit["rate"]` gives a quantity's draws, chains laid end to end, ready for a projection.

    Attributes:
        groups: The datasets that ArviZ calls groups: `posterior`, `sample_stats` and others.
        about: The model and its priors, the seed, package versions and a hash of the data.
    """

    saved_as = "fit"
    kinds: ClassVar[dict[str, type["Fit"]]] = {}
    # Rows that the groups do not hold, since they may be people's. They are never saved.
    _rows_in_memory: ScoredRows | None = None

    def __init_subclass__(cls, kind: str) -> None:
        Fit.kinds[kind] = cls

    def __init__(self, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]) -> None:
        self.groups = dict(groups)
        self.about = dict(about)
        self._is_new = True

    def __getstate__(self) -> dict[str, Any]:
        """A pickle is a saved file too, so it holds no person's row."""
        left_out = ("_rows_in_memory", "_arviz", "_stream_mark")
        kept = {name: value for name, value in vars(self).items() if name not in left_out}
        return kept | {"_is_new": False}

    @property
    def name(self) -> str:
        return self.about["name"]

    @property
    def quantities(self) -> list[str]:
        return list(dict.fromkeys([*self._derived(), *map(str, self.groups["posterior"])]))

    @property
    def arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0, a `DataTree` under ArviZ 1.

        It has your rows as `observed_data`, and their `log_likelihood`, which is computed when it
        is first used. So `arviz.loo` and `arviz.compare` take it as it is, and
        `pymc.sample_posterior_predictive` takes it with the estimator's `pymc`.
        """
        return self._arviz

    @cached_property
    def _arviz(self) -> Any:
        groups = {name: group.copy() for name, group in self.groups.items() if "/" not in name}
        groups["posterior"] = self._posterior_for_pymc().copy()
        sizes = groups["posterior"].sizes
        source = f"{next(iter(self._stream_mark))} {sizes['chain']} {sizes['draw']}"
        for variable in groups["posterior"].data_vars.values():
            variable.attrs[POSTERIOR_OF] = source
        # PyMC and ArviZ take every variable of this group for an observation of the model's.
        observed = groups["observed_data"].set_coords(list(groups["observed_data"]))
        if (rows := self._scored_rows()) is not None:
            observed = observed.assign({rows.observed.name: rows.observed})
            groups["log_likelihood"] = rows.lazy_log_likelihood(groups["posterior"])
        return to_arviz(groups | {"observed_data": observed})

    def _posterior_for_pymc(self) -> xr.Dataset:
        """With every free variable of the model, since PyMC draws any other from its prior."""
        return self.groups["posterior"]

    def _scored_rows(self) -> ScoredRows | None:
        return self._rows_in_memory

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        draws = self._flat(quantity)
        if "group" in draws.dims:
            draws = self._grouping.unstack(draws)
        marks: dict[str, str] = {}
        held = self.about.get("held_at")
        if held and (quantity == self._headline[0] or quantity.startswith("new_study")):
            values = ", ".join(f"{column} = {value}" for column, value in held.items())
            caveat = (
                f"The {quantity} of {self.name!r} is for {values}, before any ratio is applied."
            )
            marks |= mark({"caveat": caveat})
        if quantity.endswith("_weighted_sum"):
            marks |= mark({"caveat": _WEIGHTED_SUM})
        # A copy, so that arithmetic in place cannot alter the fit.
        return self._marked(draws.copy().assign_attrs(marks), quantity)

    def _marked(self, draws: xr.DataArray, quantity: str) -> Draws:
        """With the fit that they came from, its random stream and what they measure."""
        marked = draws.rename(quantity).assign_attrs(mark(*self.origins) | self._stream_mark)
        return with_measure(marked, self._measure(quantity))

    @cached_property
    def _stream(self) -> bytes:
        """Its first few draws, which are another fit's only if all its random numbers are."""
        return next(iter(self.groups["posterior"].data_vars.values())).values[0, :4].tobytes()

    @cached_property
    def _stream_mark(self) -> dict[str, str]:
        return stream_mark(self._stream, "the fit", self.name, self._is_new)

    def _measure(self, quantity: str) -> Measure:
        return UNKNOWN

    @property
    def _follow_up_unit(self) -> FollowUpUnit:
        stored = self.about.get("follow_up")
        return FollowUpUnit(**stored) if stored else FollowUpUnit.by_name(self.about["unit"])

    @property
    def _rate_measure(self) -> Measure:
        """Of the rates that were fitted to a column of follow-up."""
        unit = self._follow_up_unit
        column = "" if unit.is_years else unit.column
        return Measure(RATE, stated=unit.stated, column=column, doubt=unit.doubt)

    @property
    def origins(self) -> list[dict[str, Any]]:
        seed, converged = self.about["sampling"]["seed"], self.about["converged"]
        count = self.groups["posterior"].sizes["chain"] * self.groups["posterior"].sizes["draw"]
        return [
            {
                "fit": self.name,
                "seed": seed,
                "converged": converged,
                "caveat": self.caveat,
                "draws": count,
                "unit": self.about.get("unit", ""),
            }
        ]

    @property
    def caveat(self) -> str:
        return self.about["caveat"]

    def _thinned(self, quantity: str, draws: int) -> xr.DataArray:
        """At most this many of a quantity's draws, evenly spaced."""
        value = self[quantity]
        return value.isel(draw=spread_evenly(value.sizes["draw"], min(draws, value.sizes["draw"])))

    @property
    def _headline(self) -> list[str]:
        return self.about["headline"]

    @property
    def _notes(self) -> Notes:
        notes = dict(self.about.get("notes", {}))
        for name in map(str, self.groups["posterior"]):
            if name.endswith("_weighted_sum"):
                notes[name] = dict.fromkeys(self._grouping.labels, _WEIGHTED_SUM)
        return notes

    def diagnose(self) -> Diagnostics:
        """Gelman-Rubin, rank R-hat, effective sample sizes and divergences."""
        return self._diagnostics

    def tables(self) -> dict[str, pd.DataFrame]:
        """Further tables, by name. An average has "weights"."""
        return super().tables()

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        if "weights" not in self.groups:
            return {}
        return {"weights": self.groups["weights"].to_dataframe(["subgroup", "model"]).reset_index()}

    def _stored(self) -> Stored:
        return self.groups, self.about

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]) -> Self:
        require_choice("kind of fit", about["kind"], cls.kinds)
        fit = cls.kinds[about["kind"]](groups, about)
        fit._is_new = False  # It may be a copy of a fit that is still in memory.
        return fit  # type: ignore[return-value]

    @cached_property
    def chains(self) -> Chains:
        """The sampled parameters and the main quantity, by chain."""
        posterior, faults = self.groups["posterior"], tuple(self.about.get("faults", ()))
        wanted = [*self.about.get("sampled", posterior), self.about["headline"][0]]
        sampled = [own for own in dict.fromkeys(wanted) if own in posterior]
        chains = Chains.of(posterior[sampled], self.groups.get("sample_stats"), faults, self.caveat)
        return replace(chains, most_effective=self.about.get("effective_draws", math.inf))

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        if "models" not in self.about:
            return Diagnostics({self.name: self.chains})
        # A mixture's own draws would hide a model that has not converged.
        models = {name: self.groups[f"models/{k}"] for k, name in enumerate(self.about["models"])}
        return Diagnostics(
            {
                name: Chains.of(own.drop_vars("diverging"), own, caveat=self.caveat)
                for name, own in models.items()
            }
        )

    @cached_property
    def _grouping(self) -> Groups:
        return Groups(**self.about["grouping"])

    def _flat(self, quantity: str) -> xr.DataArray:
        """A quantity's draws with its groups along one dimension."""
        derived = self._derived()
        value = derived[quantity]() if quantity in derived else self.groups["posterior"][quantity]
        # Our draws go by position, so they carry no numbers of chains and draws.
        return as_draws(value.drop_vars(["chain", "draw"], errors="ignore"), quantity)

    def _derived(self) -> dict[str, Callable[[], xr.DataArray]]:
        """Quantities that are computed from the posterior on request."""
        return {}

    def _plots(self) -> Plots:
        checks = {kind: partial(self._diagnostic_plot, kind) for kind in _DIAGNOSTIC_PLOTS}
        return self._own_plots() | checks

    def _diagnostic_plot(self, kind: str) -> Any:
        return self.diagnose().plot(kind)

    def _own_plots(self) -> Plots:
        if "models" not in self.about:
            return {}
        from epidraws.plots.averaging import grid_plot

        answer = self.about["headline"][0]
        mixture = self._flat(answer).rename(answer)
        return {"grid": lambda: grid_plot(self.groups["answers"], self.groups["weights"], mixture)}

    def _heading(self) -> list[str]:
        chains, draws = (self.groups["posterior"].sizes[dim] for dim in ("chain", "draw"))
        verdict = "converged" if self.about["converged"] else "NOT CONVERGED: see .diagnose()"
        seed = self.about["sampling"]["seed"]
        lines = [f"{self.name}: {chains} x {draws:,} draws, seed {seed}, {verdict}"]
        if "effective_draws" in self.about:
            lines.append(
                f"Resampled by IMIS; effective sample size {self.about['effective_draws']:,.0f}."
            )
        if self.about.get("unit"):
            lines.append(self._follow_up_unit.sentence)
        return [*lines, self.caveat, *self.about["warnings"]]
