"""`NetworkFit`: what a network meta-analysis records, and its quantities, tables and figures."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws.effect_scales import LOGARITHM
from epidraws.core.draws.measures import RATIO, UNKNOWN_MEASURE, Measure
from epidraws.core.errors import warn
from epidraws.core.origins import caveat_mark, caveat_of
from epidraws.core.records import Notes
from epidraws.core.result import PlotMakers
from epidraws.core.summaries import with_caveat
from epidraws.data.covariates import Contrast, describe_held_at
from epidraws.data.groups import dimension_names
from epidraws.estimate.network import tables
from epidraws.estimate.network.arms import NORMAL, Arms
from epidraws.estimate.network.columns import MEAN_DIFFERENCE
from epidraws.estimate.network.inconsistency import NODE_SPLITS, UNRELATED_FIT, UNRELATED_MEANS
from epidraws.estimate.network.spec import with_pymc_variables
from epidraws.estimate.profiles import FitWithProfile, as_list, log_ratio_at, require_few_values
from epidraws.inference.fit import DerivedQuantities
from epidraws.inference.record import FitRecord
from epidraws.inference.rows import ScoredRows
from epidraws.inference.seeds import seed_from

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

# What stands before the name of an effect, for each of its kinds.
_PREFIXES = ("", "new_study_", "pairwise_", "independent_")
# A mean that is this many times the median gets a note.
_SKEWED = 1.2
_INDEPENDENT_CAVEAT = (
    "The treatments' effects are drawn independently, which loses their correlation."
)


def effect_name(scale: str) -> str:
    """What the effects are called on the model's own scale."""
    return f"log_{scale}_ratio" if scale else MEAN_DIFFERENCE


@dataclass(frozen=True, kw_only=True)
class NetworkRecord(FitRecord):
    """What a network meta-analysis records, beside what every fit does.

    Attributes:
        scale: "odds", "hazard" or "risk", for ratios of those; or "", for differences in means.
        better: "lower" or "higher", or "" if the user has not said.
        model: What tables call its model.
        interactions: "shared" or "separate"; or "none", with no covariates.
        contrasts: How each covariate gives its terms.
        ranges: The lowest and the highest value of each numeric covariate.
    """

    scale: str
    better: str
    model: str
    interactions: str
    contrasts: list[Contrast] = field(default_factory=list)
    ranges: dict[str, list[float]] = field(default_factory=dict)


class NetworkFit(FitWithProfile, kind="network"):
    """The result of `Network.fit`. Its quantities, with `hazard` or `risk` for `odds` if need be:

    - `odds_ratio`: each treatment's against the reference, by `strategy`, with their correlation.
      `epidraws.inputs.treated` applies it to a baseline.
    - `new_study_odds_ratio`: the true one in a new trial. Its interval is the prediction interval.
    - `pairwise_odds_ratio`: by `strategy` and `comparator`.
    - `independent_odds_ratio`: with each treatment's draws shuffled, as if its estimate had been
      typed into the model alone. It is only for showing what that does.
    - `log_odds_ratio`, `new_study_log_odds_ratio` and so on: the logarithms of those four. For
      means, the four are `mean_difference`, `new_study_mean_difference` and so on.
    - `between_study_sd`: on the log scale, or that of the means.
    - `rank`: 1 is the best; or the lowest, if `better` was not given.
    - `covariate_effect`: the change in a log ratio or a difference, for a unit of a covariate.

    The tables are "pairwise"; "ranks"; "model_fit", with the residual deviance and DIC; and "arms".
    An average adds "weights", and `inconsistency=True` adds "unrelated_means" and "node_splits".
    The plots are "forest", "network", "ranks" and "trials"; with those checks, "node_splits" and
    "deviance"; and for an average, "grid".

    Example:
        With `fit` from the example of `Network`:

        >>> dict(fit["odds_ratio"].sizes)
        {'draw': 4000, 'strategy': 3}
        >>> fit.tables()["pairwise"][["strategy", "comparator", "direct_trials"]]
          strategy comparator  direct_trials
        0        A    placebo              3
        1        B    placebo              2
        2        B          A              2
    """

    _labels_what_it_derives = True

    @property
    def _record(self) -> NetworkRecord:
        return NetworkRecord.from_dict(self.about)

    @cached_property
    def _arms(self) -> Arms:
        return Arms.from_dataset(self.groups["observed_data"], self._grouping.labels)

    @property
    def _answer(self) -> str:
        return effect_name(self._record.scale)

    @property
    def _ratio_name(self) -> str:
        """Such as "odds_ratio"; or "", for differences in means."""
        return self._answer.removeprefix("log_") if self._record.scale else ""

    @property
    def _is_random(self) -> bool:
        return bool(self.groups["posterior"]["between_study_sd"].any())

    @property
    def _headline(self) -> list[str]:
        names = [self._answer, self._ratio_name]
        if self._is_random:
            names += ["between_study_sd", f"new_study_{self._ratio_name or self._answer}"]
        return [name for name in [*names, "covariate_effect"] if name in self.quantities]

    @property
    def _structure(self) -> object:
        return self._record.scale, self._record.better, self._grouping.labels

    # Its quantities.

    def _derived_quantities(self) -> DerivedQuantities:
        makers: list[Callable[[], xr.DataArray]] = [
            self._effects,
            partial(self._effects, "new_study_"),
            self._pairwise,
            self._independent,
        ]
        derived: DerivedQuantities = {}
        for prefix, make in zip(_PREFIXES, makers, strict=True):
            derived[prefix + self._answer] = make
            if self._ratio_name:
                derived[prefix + self._ratio_name] = partial(lambda make: np.exp(make()), make)
        derived["rank"] = self._ranks
        if "covariate_effect" in self.groups["posterior"]:
            derived["covariate_effect"] = self._covariate_effects
        return derived

    def _by_strategy(self, name: str) -> xr.DataArray:
        return self.groups["posterior"][name].rename(group="strategy")

    def _effects(self, prefix: str = "") -> xr.DataArray:
        """Against the reference, at the values of the covariates that the fit is reported at."""
        effects, record = self._by_strategy(prefix + self._answer), self._record
        for contrast in record.contrasts:
            if contrast.column in (record.at or {}):
                value = (record.at or {})[contrast.column]
                change = log_ratio_at(contrast, value, self._by_strategy("covariate_effect"))
                require_few_values(self._answer, effects, change)
                effects = effects + change
        return effects

    def _pairwise(self) -> xr.DataArray:
        effects = self._effects()
        of_comparator = effects.rename(strategy="comparator")
        require_few_values(f"pairwise_{self._answer}", effects, of_comparator)
        return (effects - of_comparator).transpose("chain", "draw", "strategy", "comparator", ...)

    def _independent(self) -> xr.DataArray:
        effects = self._effects()
        values = effects.values.reshape(self._draw_count, *effects.shape[2:]).copy()
        rng = np.random.default_rng(seed_from(self._record.sampling.seed, self._record.data_hash))
        for treatment in range(values.shape[1]):
            values[:, treatment] = values[rng.permutation(len(values)), treatment]
        return effects.copy(data=values.reshape(effects.shape))

    def _ranks(self) -> xr.DataArray:
        effects = self._effects()
        return effects.copy(data=tables.ranks_of(effects.values, self._record.better, axis=2))

    def _covariate_effects(self) -> xr.DataArray:
        slopes = self._by_strategy("covariate_effect")
        is_shared = bool((slopes[:, :, 1:] == slopes[:, :, 1]).all())
        return slopes.isel(strategy=1, drop=True) if is_shared else slopes

    def _measure(self, quantity: str) -> Measure:
        scale = self._record.scale
        if not scale or f"{scale}_ratio" not in quantity:
            return UNKNOWN_MEASURE
        if self._answer in quantity:
            return Measure(effect_scale=scale, effect_form=LOGARITHM)
        return Measure(RATIO, effect_scale=scale)

    def _held_at(self, quantity: str) -> dict[str, str]:
        is_effect = quantity in self._derived_quantities() and quantity != "covariate_effect"
        return self._profile if is_effect else {}

    def _caveats_on(self, quantity: str) -> dict[str, str]:
        marks: dict[str, str] = {}
        if held_at := describe_held_at(self._held_at(quantity)):
            marks |= caveat_mark(
                f"The effects of {self.name!r} are {held_at[0].lower()}{held_at[1:]}"
            )
        if quantity.startswith("independent_"):
            marks |= caveat_mark(_INDEPENDENT_CAVEAT)
        return marks if quantity in self._derived_quantities() else super()._caveats_on(quantity)

    @property
    def _notes(self) -> Notes:
        """The record has those on each treatment once, under the name of the effects."""
        notes = dict(super()._notes)
        on_treatments = notes.get(self._answer, {})
        for quantity in self._derived_quantities().keys() - {"covariate_effect"}:
            remarks = [describe_held_at(self._held_at(quantity))]
            if quantity == "rank":
                remarks.append(f"Rank 1 is the {'best' if self._record.better else 'lowest'}.")
            elif quantity.startswith("independent_"):
                remarks.append(_INDEPENDENT_CAVEAT)
            notes[quantity] = {
                treatment: caveat_of([], [note, *remarks])
                for treatment, note in on_treatments.items()
            }
            if not quantity.startswith(("pairwise_", "rank")):
                notes[quantity] = {**notes[quantity], self._grouping.labels[0]: "The reference."}
        if quantity := self._ratio_name:
            for treatment, remark in self._long_tails(quantity).items():
                notes[quantity] = {
                    **notes[quantity],
                    treatment: f"{remark} {notes[quantity][treatment]}".strip(),
                }
        if self._is_random and not self.groups["posterior"]["between_study_sd"].all():
            stated = notes.get("between_study_sd", {}).get("", "")
            notes["between_study_sd"] = {"": f"{stated} It is 0 under the fixed effect.".strip()}
        return notes

    def _long_tails(self, ratio: str) -> dict[str, str]:
        """By treatment, a remark if its mean ratio is well above its median."""
        draws = self._flat(ratio)
        if draws.ndim > 2:
            return {}
        median, upper = np.quantile(draws, [0.5, 0.975], axis=0)
        # Any summary already notes a mean that is outside its interval.
        is_skewed = (_SKEWED * median < draws.mean(axis=0)) & (draws.mean(axis=0) <= upper)
        return {
            self._arms.treatments[
                treatment
            ]: f"A long tail raises the mean; the median is {median[treatment]:.3g}."
            for treatment in np.flatnonzero(is_skewed)
        }

    # At other values of its covariates.

    @property
    def _profile_columns(self) -> list[str]:
        has_slopes = "covariate_effect" in self.groups["posterior"]
        return [contrast.column for contrast in self._record.contrasts if has_slopes]

    def _check_profile(self) -> None:
        record = self._record
        chosen = record.at or {}
        dimension_names([*chosen, "strategy", "comparator"])
        self._effects()
        for column, (lowest, highest) in record.ranges.items():
            if any(not lowest <= value <= highest for value in as_list(chosen.get(column, lowest))):
                warn(
                    f"The trials have {column} from {lowest:g} to {highest:g}. Outside that, the "
                    "effects are extrapolated."
                )

    def _at_each_profile(self) -> list[tuple[dict[str, object], "NetworkFit"]]:
        """For each combination of the covariates that have a list of values, the fit at it."""
        record = self._record
        lists = {
            name: value for name, value in (record.at or {}).items() if isinstance(value, list)
        }
        profiles = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
        return [
            (profile, self._with_record(replace(record, at={**(record.at or {}), **profile})))
            for profile in profiles
        ]

    # For ArviZ and PyMC.

    def _flat(self, quantity: str) -> np.ndarray:
        return np.asarray(self._draws_by_group(quantity).values)

    def _scored_rows(self) -> ScoredRows:
        """Each arm that has its own result is an observation, and so is each study of contrasts."""
        arms, linear = self._arms, self._flat("linear_predictor")
        is_start = np.isin(np.arange(len(arms)), arms.starts)
        starts = np.flatnonzero(is_start | ~arms.is_contrast)
        labels = np.where(arms.is_contrast, np.array(arms.studies)[arms.study_of], arms.labels)
        outcome = arms.outcome if (arms.likelihood == NORMAL).any() else arms.outcome.astype(int)
        observed = xr.DataArray(outcome[starts], {"result": labels[starts]}, name="outcome")

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            return np.asarray(np.add.reduceat(arms.log_likelihood(linear[draws]), starts, axis=1))

        return ScoredRows(observed, log_likelihood)

    def _posterior_for_pymc(self) -> xr.Dataset:
        return with_pymc_variables(self.groups, self._arms, self._answer, self._record.interactions)

    # Its tables and figures.

    def _effect_tables(self) -> dict[str, pd.DataFrame]:
        effects = self._flat(self._answer)
        new_study = self._flat(f"new_study_{self._answer}") if self._is_random else None
        pairwise = tables.pairwise_table(
            self._arms, effects, new_study, self._answer, self._ratio_name
        )
        ranks = tables.rank_table(self._arms.treatments, effects, self._record.better)
        on_treatments = self._record.notes.get(self._answer, {})
        for table, named in ((pairwise, ["strategy", "comparator"]), (ranks, ["strategy"])):
            notes = [
                caveat_of(
                    [], [*map(on_treatments.__getitem__, names), describe_held_at(self._profile)]
                )
                for names in table[named].to_numpy()
            ]
            if any(notes):
                table["note"] = notes
        return {"pairwise": pairwise, "ranks": ranks}

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        by_profile = [(profile, fit._effect_tables()) for profile, fit in self._at_each_profile()]
        found = {
            name: pd.concat(
                [of_fit[name].assign(**profile) for profile, of_fit in by_profile],
                ignore_index=True,
            )
            for name in ("pairwise", "ranks")
        }
        found["model_fit"] = tables.model_fit_table(self._arms, self.groups, self._record.model)
        for name in (UNRELATED_MEANS, NODE_SPLITS):
            if name in self.groups:
                table = self.groups[name].to_dataframe().reset_index(drop=True)
                found[name] = with_caveat(table, describe_held_at(self._record.held_at))
        arms = tables.arm_table(self._arms, self._flat("linear_predictor"))
        if UNRELATED_FIT in self.groups:
            arms["unrelated_deviance"] = self.groups[UNRELATED_FIT]["arm_deviance"].values
        return {
            **found,
            **super()._extra_tables(),
            "arms": arms.sort_values("row", ignore_index=True),
        }

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.network import plots

        (_, fit), *_ = self._at_each_profile()
        shown = plots.Shown(
            self._arms,
            effects=fit._flat(self._answer),
            new_study=fit._flat(f"new_study_{self._answer}") if self._is_random else None,
            name=self._ratio_name or self._answer,
            better=self._record.better,
            held_at=describe_held_at(fit._profile),
        )
        figures: PlotMakers = {
            "forest": partial(plots.forest_plot, shown),
            "network": partial(plots.network_plot, self._arms),
            "ranks": partial(plots.rank_plot, shown),
            "trials": partial(plots.trials_plot, shown),
        }
        if NODE_SPLITS in self.groups:
            # The splits were summarised at the covariates' values for the fit as it was made.
            as_fitted = shown._replace(
                effects=self._effects_as_fitted, held_at=describe_held_at(self._record.held_at)
            )
            figures["node_splits"] = partial(plots.split_plot, as_fitted, self.groups[NODE_SPLITS])
        if UNRELATED_FIT in self.groups:
            figures["deviance"] = lambda: plots.deviance_plot(self._extra_tables()["arms"])
        if self._record.models is not None:
            figures["grid"] = self._grid_plot
        return figures

    @property
    def _effects_as_fitted(self) -> np.ndarray:
        return np.asarray(
            self.groups["posterior"][self._answer].values.reshape(self._draw_count, -1)
        )

    def _grid_plot(self) -> "Plot":
        """As for any average, but with no panel for the reference."""
        from epidraws.inference.plots.averaging import grid_plot

        others = {"group": slice(1, None)}
        name = f"{self._answer} {describe_held_at(self._record.held_at)}"
        flat = xr.DataArray(self._effects_as_fitted[:, 1:], name=name)
        return grid_plot(self.groups["answers"].isel(others), self.groups["weights"], flat)
