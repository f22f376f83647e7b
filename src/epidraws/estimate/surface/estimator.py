"""The estimator: it checks the inputs, and fits each group on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import Input, as_draws
from epidraws.core.draws.uses import as_people, as_yearly_rate
from epidraws.core.errors import InputError, quoted_list, require_choice, require_whole
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.surface import demography
from epidraws.estimate.surface.arguments import (
    read_age_groups,
    read_disease,
    read_penalties,
    read_span,
    read_years,
)
from epidraws.estimate.surface.cross_validation import FOLDS, held_out_scores
from epidraws.estimate.surface.evidence import COLUMNS, holds, read_evidence
from epidraws.estimate.surface.fit import SurfaceFit
from epidraws.estimate.surface.model import (
    GroupData,
    Layout,
    model_spec,
    spec_by_row,
    typical_rates,
)
from epidraws.estimate.surface.splines import MAX_COEFFICIENTS, Spline
from epidraws.estimate.surface.steady import SteadyFit
from epidraws.inference.density import Density, ModelSpec
from epidraws.inference.estimator import Estimator
from epidraws.inference.imis import imis
from epidraws.inference.priors import Smooth, describe_log_normal
from epidraws.inference.sampler import Sampling, as_datasets, sample, seed_for_model, stable_hash

MAX_EVIDENCE = 20_000
_KEPT = ("coefficient", "start_log_odds", "entry_drift", "penalty")


@explains_bad_arguments
class Surface(Estimator[SurfaceFit]):
    """Smooth rates over age and year, for a progressive disease, from its prevalence in surveys.

    Args:
        data: The evidence: `measure`, `age_group` and `period`; then `cases` and `total`, or
            `estimate` with `se` or with `lower` and `upper`. A measure is a state, "a + b",
            "any", or the name of a transition.
        states: The living states, in the order of the disease.
        mortality: The whole population's death rates by age, and by year and group if known.
        risk_ratios: A table of `state`, `ratio` and `log_sd` (or `lower` and `upper`), by
            `age_group`, `period` and group if known. Ratios are to the first state. Or one
            number for all, such as 1 for a disease that does not kill.
        age_range, year_range: The first and last that are modelled, such as (20, 99). With no
            years, rates vary by age alone, and the prevalence is that of a steady state.
        transitions: Each unknown rate's (from, to), by name. By default each state leads to the
            next, and the rate is named "FROM to TO".
        by: Grouping columns, such as sex. Each group is fitted on its own.
        people: The population by age, and by year and group if known, to weight the ages of a band.
            By default the life table's survivors.
        standard: People by age, for age-standardised results.
        age_groups: The bands in which results are given; by default ten-year ones.
        trend_years: The first and last year of the annual percentage change.
        forecast_to: The last year to forecast.
        age_knots, year_knots: The inner knots, or how many to space evenly.
        degree: Of the B-splines.
        penalty: The precision of the coefficients' differences over time: a number, "estimate",
            "cv" for cross-validation, or the list of values to cross-validate.
        penalty_order: The order of those differences.
        prior: A `priors.Smooth`.
        sampler: "nuts", or "imis" for a small model.
        columns: Your names for the evidence's columns, such as {"period": "cycle"}.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result.
    """

    _usual_warmup = 300  # Whitening leaves the sampler little to learn.

    def __init__(
        self,
        data: TableLike,
        *,
        states: Sequence[str],
        mortality: Input,
        risk_ratios: float | TableLike,
        age_range: tuple[int, int],
        year_range: tuple[int, int] | None = None,
        transitions: Mapping[str, tuple[str, str]] | None = None,
        by: str | Sequence[str] = (),
        people: Input = None,
        standard: Input = None,
        age_groups: Sequence[str] = (),
        trend_years: tuple[int, int] | None = None,
        forecast_to: int | None = None,
        age_knots: int | Sequence[float] = 3,
        year_knots: int | Sequence[float] = 5,
        degree: int = 2,
        penalty: float | str | Sequence[float] = 25.0,
        penalty_order: int = 2,
        prior: Smooth | None = None,
        sampler: str = "nuts",
        columns: Mapping[str, str] | None = None,
        name: str = "surface",
        caveat: str = "",
    ) -> None:
        require_choice("sampler", sampler, ("nuts", "imis"))
        require_whole("degree", degree, 1, 5)
        require_whole("penalty_order", penalty_order, 1, 3)
        self.name, self.caveat, self.sampler = name, caveat, sampler
        self._penalties, self._columns = read_penalties(penalty), dict(columns or {})
        for key in self._columns:
            require_choice("key in columns", key, COLUMNS)
        states, moves = read_disease(states, transitions)
        age_points = read_span("age_range", age_range, 0, 130)
        year_points, self._all_years, self._trend_years = read_years(
            year_range, trend_years, forecast_to
        )
        if isinstance(risk_ratios, int | float):
            risk_ratios = pd.DataFrame({"state": states[1:], "ratio": risk_ratios, "log_sd": 0})
        splines = (
            Spline.over(age_points, age_knots, degree, "age_knots"),
            Spline.over(year_points, year_knots, degree, "year_knots"),
        )
        if len(splines[0].centres) * len(splines[1].centres) > MAX_COEFFICIENTS:
            raise InputError(
                f"A surface may have {MAX_COEFFICIENTS} coefficients. Use fewer knots."
            )
        self._layout = Layout(
            states, moves, age_points, year_points, *splines, penalty_order, prior or Smooth()
        )
        for key in self._layout.prior.rates:
            require_choice("transition in the prior", key, moves)
        self._degree, self._age_groups = degree, read_age_groups(age_groups, age_points)
        self._standard = (
            None
            if standard is None
            else demography.standard_weights(standard, self._age_groups, age_range[1])
        )
        self._has_population = people is not None
        table, ratios = read_table(data), read_table(risk_ratios)
        if len(table) > MAX_EVIDENCE:
            raise InputError(
                f"{table.name} is over the limit of {MAX_EVIDENCE:,} rows of evidence."
            )
        self._groups, group_of = Groups.of(
            [table.factor(column) for column in as_name_list(by)], len(table)
        )
        evidence = read_evidence(table, self._columns, states, list(moves), age_points, year_points)
        evidence["file_row"] = table.rows
        mortality = as_yearly_rate(as_draws(mortality, "mortality"), "mortality", of_death=True)
        people = None if people is None else as_people(as_draws(people, "people"), "people")
        self._chosen_penalties: list[float | None] = []
        self._data = []
        for place, labels in enumerate(self._groups.as_dicts()):
            grid = (labels, age_points, self._all_years, len(year_points))
            deaths = demography.on_grid(mortality, "mortality", *grid)[0]
            counts = demography.on_grid(1.0 if people is None else people, "people", *grid)
            own_ratios = ratios.where(
                {key: label for key, label in labels.items() if key in ratios}
            )
            self._data.append(
                GroupData(
                    evidence[group_of == place].reset_index(drop=True),
                    deaths,
                    demography.by_single_age(*counts, deaths),
                    demography.read_risk_ratios(own_ratios, states, age_points, self._all_years),
                )
            )

    def describe(self) -> list[str]:
        layout, prior = self._layout, self._layout.prior
        by_age, by_year, evidence = (
            layout.age_spline,
            layout.year_spline,
            pd.concat(own.evidence for own in self._data),
        )
        penalty = {
            0: f"estimated, from {describe_log_normal(np.log(prior.penalty), prior.penalty_sd)}",
            1: "{}",
        }
        chosen = penalty.get(
            len(self._penalties), f"chosen from {{}} by {FOLDS}-fold cross-validation"
        )
        rates = (
            f"  {name} ({layout.states[source]} -> {layout.states[target]}): level "
            f"{describe_log_normal(np.log(rate), prior.level_sd)}"
            for (name, (source, target)), rate in zip(
                layout.moves.items(), typical_rates(layout).values(), strict=True
            )
        )
        cut = [
            label
            for column, points in (("age_group", layout.ages), ("period", layout.years))
            for label in evidence[column].unique()
            if len(points) > 1 and holds(label, points[[0, -1]] + [-1, 1]).any()
        ]
        steady = len(layout.years) == 1
        lines = [
            f"log rate(age, year) = B-spline surface of degree {self._degree}, "
            f"{len(by_age.centres)} x {len(by_year.centres)} coefficients",
            f"Ages {layout.ages[0]}-{layout.ages[-1]}, inner knots {_numbers(by_age.knots)}. Years "
            f"{layout.years[0]}-{layout.years[-1]}, inner knots {_numbers(by_year.knots)}.",
            f"{len(evidence)} rows of evidence, binomial or Poisson on their effective sizes."
            + f" Cut to the model's range: {quoted_list(cut)}." * bool(cut),
            "Priors, as median and interval:",
            *rates,
            f"  ratio over a decade of age: {describe_log_normal(0, prior.age_sd)}",
            f"  ratio over a decade of time: {describe_log_normal(0, prior.trend_sd)}",
            "  first year's odds of each later state: "
            f"{describe_log_normal(np.log(prior.start_odds), prior.level_sd)}",
            f"  penalty on differences of order {layout.order} in time: "
            f"{chosen.format(_numbers(self._penalties))}",
            f"  {sum(len(own.ratios.labels) for own in self._data)} log-normal risk ratios of "
            "death",
        ]
        if not steady:
            return lines
        timeless = [own for own in lines[2:] if " time" not in own]
        ages = lines[1].partition(" Years")[0]
        return [
            f"log rate(age) = B-spline of degree {self._degree}, in a steady state",
            ages,
            *timeless,
        ]

    def _spec(self) -> ModelSpec:
        if len(self._data) > 1 or len(self._penalties) > 1:
            raise InputError(
                "Each group and penalty has its own PyMC model. Give one to get its model."
            )
        return model_spec(self._layout, self._data[0], next(iter(self._penalties), None))

    def _spec_by_row(self) -> ModelSpec:
        if len(self._penalties) > 1 and not self._chosen_penalties:
            raise InputError(
                "Each penalty has its own PyMC model. Give one, or fit first, which chooses one."
            )
        penalties = self._chosen_penalties or [next(iter(self._penalties), None)] * len(self._data)
        specs = [
            model_spec(self._layout, group, penalty)
            for group, penalty in zip(self._data, penalties, strict=True)
        ]
        rows = np.concatenate([group.evidence["file_row"] for group in self._data])
        return spec_by_row(specs, rows, {"group": self._groups.labels, "ratio": self._ratio_labels})

    @property
    def _ratio_labels(self) -> list[str]:
        return [
            f"{label}: {ratio}".removeprefix(": ")
            for label, group in zip(self._groups.labels, self._data, strict=True)
            for ratio in group.ratios.labels
        ]

    def _sample(self, settings: Sampling) -> SurfaceFit:
        layout, labels, about = self._layout, self._groups.labels, self._about(settings)
        posteriors, statistics, scores, resamples = [], [], [], []
        for label, group in zip(labels, self._data, strict=True):
            penalty = next(iter(self._penalties), None)
            if len(self._penalties) > 1 and not settings.outline_only:
                scores.append(held_out_scores(layout, group, self._penalties, settings.seed or 0))
                penalty = self._penalties[scores[-1].argmax()]
                about["description"].append(
                    f"Chosen penalty: {penalty:g} {f'for {label}' * bool(label)}".strip() + "."
                )
            spec = model_spec(layout, group, penalty)
            if self.sampler == "nuts" or settings.outline_only:
                posterior, own = sample(spec, settings)
            else:
                posterior, own, resample = _sample_by_imis(spec, settings)
                resamples.append(resample)
            posteriors.append(posterior)
            statistics.append(own)
        evidence = pd.concat(
            [own.evidence.assign(group_of=k) for k, own in enumerate(self._data)], ignore_index=True
        )
        groups = {
            "posterior": self._joined(posteriors),
            "sample_stats": xr.Dataset(
                {
                    "deviance": sum(own["deviance"] for own in statistics),
                    "diverging": sum(1 * own["diverging"] for own in statistics) > 0,
                }
            ),
            "observed_data": xr.Dataset(
                {name: ("evidence", np.array(own.tolist())) for name, own in evidence.items()}
            ),
            "constant_data": self._constants(),
        }
        for place, posterior in enumerate(posteriors):
            # PyMC needs the model's own free variables, to predict from the posterior.
            groups[f"standardised/{place}"] = posterior[
                [n for n in posterior if str(n).startswith("z_")]
            ]
        if scores:
            self._chosen_penalties = [self._penalties[score.argmax()] for score in scores]
            groups["cross_validation"] = xr.Dataset(
                {"log_likelihood_below_best": (("group", "penalty"), -np.array(scores))},
                {"group": labels, "penalty": self._penalties},
            )
        about |= _imis_record(resamples) | {
            "kind": "surface" if len(layout.years) > 1 else "steady_surface",
            "data_hash": stable_hash(
                "surface", evidence["cases"].to_numpy(), evidence["size"].to_numpy()
            ),
            "prior": layout.prior.model_dump(),
            "grouping": asdict(self._groups),
            "sampled": [*_KEPT, "risk_ratio", "predicted"],
            "states": layout.states,
            "moves": layout.moves,
            "age_groups": self._age_groups,
            "trend_years": self._trend_years.tolist(),
            "columns": self._columns,
            "has_population": self._has_population,
        }
        return (SurfaceFit if len(layout.years) > 1 else SteadyFit).of(groups, about)

    def _joined(self, posteriors: list[xr.Dataset]) -> xr.Dataset:
        labels, kept = self._groups.labels, [name for name in _KEPT if name in posteriors[0]]
        joined = xr.concat([own[kept] for own in posteriors], pd.Index(labels, name="group"))
        for name, dim in (("risk_ratio", "ratio"), ("predicted", "evidence")):
            joined[name] = (
                ("chain", "draw", dim),
                np.concatenate([own[name].values for own in posteriors], axis=2),
            )
        return joined.transpose("chain", "draw", ...).assign_coords(
            ratio=self._ratio_labels, evidence=range(joined.sizes["evidence"])
        )

    def _constants(self) -> xr.Dataset:
        layout, grid = self._layout, ("group", "year", "age")
        offsets = np.cumsum([0, *(len(own.ratios.labels) for own in self._data)])
        ratio_of = [
            np.where(own.ratios.ratio_of, own.ratios.ratio_of + offset, 0)
            for own, offset in zip(self._data, offsets, strict=False)
        ]
        arrays: dict[str, Any] = {
            "mortality": (grid, np.array([own.mortality for own in self._data])),
            "people": (grid, np.array([own.people for own in self._data])),
            "ratio_of": (("group", "year", "state", "age"), np.array(ratio_of)),
            "age_basis_values": (("age", "age_basis"), layout.age_spline.basis),
            "year_basis_values": (("fitted_year", "year_basis"), layout.year_spline.basis),
        }
        if self._standard is not None:
            arrays["standard"] = ("age_group", self._standard)
        return xr.Dataset(
            arrays, {"group": self._groups.labels, "year": self._all_years, "age": layout.ages}
        )


def _sample_by_imis(spec: ModelSpec, settings: Sampling) -> tuple[xr.Dataset, xr.Dataset, Any]:
    density, shape = Density(spec), (settings.chains, settings.draws)
    rng = np.random.default_rng(seed_for_model(spec, settings.seed))
    resample = imis(density.with_gradient, density.size, settings.chains * settings.draws, rng)
    recorded = np.array([density.evaluate(point)[2] for point in resample.points]).reshape(
        *shape, -1
    )
    return *as_datasets(density, recorded, {"diverging": np.zeros(shape, dtype=bool)}), resample


def _imis_record(resamples: list[Any]) -> dict[str, Any]:
    if not resamples:
        return {}
    effective = min(own.effective for own in resamples)
    fault = f"IMIS has collapsed, to {effective:.0f} effective draws. Use sampler='nuts'."
    return {
        "effective_draws": effective,
        "faults": [fault] * any(own.collapsed for own in resamples),
    }


def _numbers(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values) or "none"
