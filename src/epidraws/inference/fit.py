"""The result of every estimator."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import as_draws
from epidraws.core.draws.array import Draws, with_measure
from epidraws.core.draws.measures import RATE, UNKNOWN_MEASURE, Measure
from epidraws.core.draws.numbering import POSTERIOR_OF
from epidraws.core.draws.streams import stream_mark
from epidraws.core.errors import InputError, require_choice
from epidraws.core.origins import Origin, caveat_mark
from epidraws.core.paths import AnyPath
from epidraws.core.recorded_result import RecordedResult
from epidraws.core.records import Notes
from epidraws.core.result import ExportChoices, PlotMakers, SavedForm
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.groups import Groups
from epidraws.export.contents import ParameterChains, Provenance
from epidraws.inference.compat import ArvizData, to_arviz
from epidraws.inference.diagnostics import PLOT_KINDS, Chains, Diagnostics
from epidraws.inference.future_data import FutureData
from epidraws.inference.predictive import PREDICTIVE
from epidraws.inference.record import FitRecord
from epidraws.inference.rows import ScoredRows
from epidraws.inference.shortcuts import QUADRATURE, shortcut_of

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

_WEIGHTED_SUM_CAVEAT = "A weighted sum of the models' draws has too narrow an interval."

# For each quantity that is computed on request, the function that gives its draws.
DerivedQuantities = dict[str, Callable[[], xr.DataArray]]


@explains_bad_arguments
class Fit(RecordedResult):
    """Posterior draws, with what is needed to check, describe and reproduce them.

    `fit["rate"]` gives a quantity's draws, with the chains laid end to end, ready for a projection.

    Attributes:
        groups: The datasets that ArviZ calls groups: `posterior`, `sample_stats` and others.
        about: A dictionary of the model and its priors, the sampler's settings and seed, package
            versions and a hash of the data.

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {"sex": ["female", "male"], "cases": [310, 580], "years": [9100, 8400]}
        ... )
        >>> estimator = ed.Incidence(invented, events="cases", time="years", by="sex")
        >>> fit = estimator.fit(seed=1, progress=False)
        >>> dict(fit["rate"].sizes)
        {'draw': 4000, 'sex': 2}
        >>> fit.about["sampling"]["seed"]
        1
    """

    saved_as = "fit"
    # A subclass names its `kind` in its class statement, by which a saved file finds it again.
    kinds: ClassVar[dict[str, type["Fit"]]] = {}
    kind: ClassVar[str]
    # Rows that the groups do not hold, since they may be people's. They are never saved.
    _rows_in_memory: ScoredRows | None = None
    # Where it has uniform priors: for each change of their bounds, what fits it again so.
    _refits_in_memory: Mapping[str, Callable[[], "Fit"]] = {}
    # Its derived quantities have the user's own dimensions, one of which may be called "group".
    _labels_what_it_derives = False
    # What to do instead, if `average` cannot take it.
    _why_not_averaged = ""
    # A fit that was opened from a file may be a copy of one that is still in memory.
    _is_new = False

    def __init_subclass__(cls, kind: str | None) -> None:
        if kind is not None:  # A class that only holds what several kinds share has none.
            cls.kind = kind
            Fit.kinds[kind] = cls

    def __init__(
        self, groups: Mapping[str, xr.Dataset], about: FitRecord | Mapping[str, Any]
    ) -> None:
        self.groups = dict(groups)
        if isinstance(about, FitRecord):
            about = {"kind": self.kind, **about.as_dict()}
        self.about = dict(about)
        self._is_new = True

    @property
    def _record(self) -> FitRecord:
        return FitRecord.from_dict(self.about)

    @property
    def quantities(self) -> list[str]:
        sampled = map(str, self.groups["posterior"])
        return list(dict.fromkeys([*self._derived_quantities(), *sampled]))

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        draws = self._draws_by_group(quantity)
        is_labelled = self._labels_what_it_derives and quantity in self._derived_quantities()
        if "group" in draws.dims and self._record.grouping is not None and not is_labelled:
            draws = self._grouping.unstack(draws)
        # A copy, so that arithmetic in place cannot alter the fit.
        draws = draws.copy().assign_attrs(self._caveats_on(quantity))
        return self._with_provenance(draws, quantity)

    @property
    def arviz(self) -> ArvizData:
        """An `InferenceData` under ArviZ 0, a `DataTree` under ArviZ 1.

        It has your rows as `observed_data`, and their `log_likelihood`, which is computed when it
        is first used. So `arviz.loo` and `arviz.compare` take it as it is, and
        `pymc.sample_posterior_predictive` takes it with the estimator's `pymc`.
        """
        return self._arviz

    def diagnose(self) -> Diagnostics:
        """Check convergence: Gelman-Rubin, rank R-hat, effective sample sizes and divergences.

        Returns:
            The diagnostics, which print their verdict. For an average, they are those of each
            model in it.

        Example:
            With `fit` from the example of `Fit`:

            >>> diagnostics = fit.diagnose()
            >>> diagnostics.converged
            True
            >>> bool(diagnostics.table["gelman_rubin"].max() < 1.1)
            True
        """
        return self._diagnostics

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that it has beside its summary, such as its data.

        Returns:
            The tables by name. An average has "weights", with each model's DIC and weight.

        Example:
            With `fit` from the example of `Fit`:

            >>> fit.tables()["data"]
                group  events    time
            0  female   310.0  9100.0
            1    male   580.0  8400.0
        """
        return super().tables()

    @cached_property
    def chains(self) -> Chains:
        """The sampled parameters and the main quantity, by chain."""
        record, posterior = self._record, self.groups["posterior"]
        sampled = list(posterior) if record.sampled is None else record.sampled
        names = [
            name for name in dict.fromkeys([*sampled, record.headline[0]]) if name in posterior
        ]
        statistics = self.groups.get("sample_stats")
        chains = Chains.of(posterior[names], statistics, tuple(record.faults), record.caveat)
        return replace(
            chains,
            most_effective=record.effective_draws or np.inf,
            are_independent=self._has_independent_draws,
        )

    @property
    def _shortcut(self) -> str | None:
        return shortcut_of(self.groups["posterior"], self.groups.get("sample_stats"))

    # An estimator's fit may replace any of these, down to `_extra_tables`; and `_record`.

    @property
    def _has_independent_draws(self) -> bool:
        """Whether they are so by construction, so that Gelman-Rubin is no evidence about them."""
        return self._shortcut == QUADRATURE or self._record.effective_draws is not None

    @property
    def _answer(self) -> str:
        """The main variable of the posterior, which an average also gives model by model."""
        return self._headline[0]

    @property
    def _structure(self) -> object:
        """What must be the same in two fits for their draws to mean the same, and be averaged."""
        return None

    def _held_at(self, quantity: str) -> dict[str, str]:
        """The value of each covariate at which a quantity is reported, as text."""
        is_held = quantity == self._headline[0] or quantity.startswith("new_study")
        return self._record.held_at if is_held else {}

    @property
    def _states_and_moves(self) -> tuple[list[str], list[str], list[tuple[str, str]]] | None:
        """For a model of states: all of them, those that are never left, and the moves."""
        return None

    def _derived_quantities(self) -> DerivedQuantities:
        """Quantities that are computed from the posterior on request."""
        return {}

    def _measure(self, quantity: str) -> Measure:
        """What a quantity measures, so that a projection can check how it is used."""
        return UNKNOWN_MEASURE

    def _scored_rows(self) -> ScoredRows | None:
        """The observations and their log likelihood, for ArviZ."""
        return self._rows_in_memory

    def _future_data(self, positions: np.ndarray) -> FutureData:
        """The likelihood of more data like its own, under the draws at these positions."""
        raise InputError(
            f"The fit {self.name!r} has no likelihood for a new study. Name one of its inputs, "
            "with a likelihood."
        )

    def _posterior_for_pymc(self) -> xr.Dataset:
        """With every free variable of the model, since PyMC draws any other from its prior."""
        return self.groups["posterior"]

    def _model_plots(self) -> PlotMakers:
        """The figures that come before those of convergence. An average has "grid"."""
        if self._record.models is None:
            return {}
        from epidraws.inference.plots.averaging import grid_plot

        answer = self._answer
        mixture = self._draws_by_group(answer).rename(answer)
        return {"grid": lambda: grid_plot(self.groups["answers"], self.groups["weights"], mixture)}

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        if "weights" not in self.groups:
            return {}
        return {"weights": self.groups["weights"].to_dataframe(["subgroup", "model"]).reset_index()}

    # Draws, as subclasses and users get them.

    def _with_record(self, record: FitRecord) -> Self:
        """The same draws under another record, with the one mark that shows them to be the same."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _stream_mark=self._stream_mark, about=dict(self.about))
        if record.name != self.name:  # They go by its name.
            vars(other).pop("_diagnostics", None)
        other._amend(record)
        return other

    @cached_property
    def _grouping(self) -> Groups:
        grouping = self._record.grouping
        assert grouping is not None, "A fit with the dimension `group` must record its grouping."
        return grouping

    def _draws_by_group(self, quantity: str) -> xr.DataArray:
        """A quantity's draws, with the chains end to end and the groups along one dimension."""
        derived = self._derived_quantities()
        array = derived[quantity]() if quantity in derived else self.groups["posterior"][quantity]
        # Our draws go by position, so they carry no numbers of chains and draws.
        return as_draws(array.drop_vars(["chain", "draw"], errors="ignore"), quantity)

    def _caveats_on(self, quantity: str) -> dict[str, str]:
        """The marks of the caveats that hold for this quantity alone."""
        marks: dict[str, str] = {}
        if held_at := self._held_at(quantity):
            values = ", ".join(f"{column} = {value}" for column, value in held_at.items())
            marks |= caveat_mark(
                f"The {quantity} of {self.name!r} is for {values}, before any ratio is applied."
            )
        if quantity.endswith("_weighted_sum"):
            marks |= caveat_mark(_WEIGHTED_SUM_CAVEAT)
        return marks

    def _with_provenance(self, draws: xr.DataArray, quantity: str) -> Draws:
        """With the fit that they came from, its random stream and what they measure."""
        (origin,) = self._origins
        marked = draws.rename(quantity).assign_attrs(origin.as_mark() | self._stream_mark)
        return with_measure(marked, self._measure(quantity))

    @property
    def _origins(self) -> list[Origin]:
        record, sizes = self._record, self.groups["posterior"].sizes
        origin = Origin(
            fit=record.name,
            seed=record.sampling.seed,
            converged=bool(record.converged),
            caveat=record.caveat,
            draws=self._draw_count,
            unit=record.unit,
            chains=None if self._is_resampled else sizes["chain"],
            shortcut=self._shortcut,
            independent=self._has_independent_draws or None,
        )
        return [origin]

    @property
    def _draw_count(self) -> int:
        sizes = self.groups["posterior"].sizes
        return sizes["chain"] * sizes["draw"]

    @property
    def _is_resampled(self) -> bool:
        """Whether its draws are a mixture or a resample, and so in the order of no chain."""
        record = self._record
        return record.models is not None or record.effective_draws is not None

    @cached_property
    def _stream(self) -> bytes:
        """Its first few draws, which are another fit's only if all its random numbers are."""
        first_variable = next(iter(self.groups["posterior"].data_vars.values()))
        return bytes(first_variable.values[0, :4].tobytes())

    @cached_property
    def _stream_mark(self) -> dict[str, str]:
        return stream_mark(self._stream, "the fit", self.name, self._is_new)

    @property
    def _follow_up_unit(self) -> FollowUpUnit:
        record = self._record
        return record.follow_up or FollowUpUnit.by_name(record.unit)

    @property
    def _unit_sentence(self) -> str:
        return self._follow_up_unit.sentence

    @property
    def _units_of_follow_up(self) -> str:
        """What its rates are per, in the plural."""
        unit = self._follow_up_unit
        return "person-years" if unit.is_years else f"units of {unit.column!r}"

    @property
    def _rate_measure(self) -> Measure:
        """The measure of rates that were fitted to a column of follow-up."""
        unit = self._follow_up_unit
        column = "" if unit.is_years else unit.column
        return Measure(RATE, stated=unit.stated, column=column, doubt=unit.doubt)

    # For ArviZ and the diagnostics.

    @cached_property
    def _arviz(self) -> ArvizData:
        # ArviZ 0 has no nested groups, such as those of an average's models.
        groups = {name: group.copy() for name, group in self.groups.items() if "/" not in name}
        posterior = groups["posterior"] = self._posterior_for_pymc().copy()
        # By this, draws that come back through ArviZ are paired with the fit's own.
        (stream_key,) = self._stream_mark
        source = f"{stream_key} {posterior.sizes['chain']} {posterior.sizes['draw']}"
        for variable in posterior.data_vars.values():
            variable.attrs[POSTERIOR_OF] = source
        # PyMC and ArviZ take every variable of this group for an observation of the model's.
        observed = groups["observed_data"].set_coords(list(groups["observed_data"]))
        if (rows := self._scored_rows()) is not None:
            observed = observed.assign({rows.observed.name: rows.observed})
            groups["log_likelihood"] = rows.lazy_log_likelihood(posterior)
        return to_arviz(groups | {"observed_data": observed})

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        models = self._record.models
        if models is None:
            return Diagnostics({self.name: self.chains})
        # A mixture's own draws would hide a model that has not converged.
        chains_by_model = {}
        for number, model in enumerate(models):
            sampled = self.groups[f"models/{number}"]
            chains_by_model[model] = Chains.of(
                sampled.drop_vars("diverging"), sampled, caveat=self.caveat
            )
        return Diagnostics(chains_by_model)

    # What `Result` asks for.

    @property
    def _notes(self) -> Notes:
        notes = dict(self._record.notes)
        for name in map(str, self.groups["posterior"]):
            if name.endswith("_weighted_sum"):
                notes[name] = dict.fromkeys(self._grouping.labels, _WEIGHTED_SUM_CAVEAT)
        return notes

    def _plots(self) -> PlotMakers:
        checks: PlotMakers = {kind: partial(self._diagnostic_plot, kind) for kind in PLOT_KINDS}
        plots = self._model_plots()
        if self._has_replicates:
            plots.setdefault("predictive", partial(self._predictive_plot, "posterior"))
            plots["prior_predictive"] = partial(self._predictive_plot, "prior")
        if self._states_and_moves is not None:
            checks["diagram"] = self._diagram
        return plots | checks

    def _diagram(self) -> "Plot":
        from epidraws.core.plots.diagram import state_diagram

        assert self._states_and_moves is not None
        return state_diagram(*self._states_and_moves)

    @property
    def _has_replicates(self) -> bool:
        return PREDICTIVE in self.groups

    def _replicates(self) -> xr.Dataset:
        """The data, and the intervals of their replicates under the prior and the posterior."""
        return self.groups[PREDICTIVE]

    def _predictive_plot(self, under: str) -> "Plot":
        from epidraws.inference.plots.predictive import predictive_plot

        return predictive_plot(self._replicates(), under)

    def _diagnostic_plot(self, kind: str) -> "Plot":
        return self.diagnose().plot(kind)

    def _printed_heading(self) -> list[str]:
        record, sizes = self._record, self.groups["posterior"].sizes
        verdict = "converged" if record.converged else "NOT CONVERGED: see .diagnose()"
        size = f"{sizes['chain']} x {sizes['draw']:,} draws"
        seed = record.sampling.seed
        source = "made elsewhere" if seed is None else f"seed {seed}"
        lines = [f"{record.name}: {size}, {source}, {verdict}"]
        if record.effective_draws is not None:
            lines.append(f"Resampled by IMIS; effective sample size {record.effective_draws:,.0f}.")
        if self._shortcut == QUADRATURE:
            lines.append("The draws are by quadrature, and so are independent.")
        if record.unit:
            lines.append(self._unit_sentence)
        return [*lines, record.caveat, *record.warnings]

    @property
    def _gives_matrices(self) -> bool:
        """Whether it is of rates, and so can be exported as transition probabilities."""
        return False

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import CHAIN_WRITERS, export_chains, export_quantities

        if not isinstance(to, str) or to not in CHAIN_WRITERS:
            return export_quantities(self, folder, to, choices)
        chains = ParameterChains(
            Provenance.of(self),
            self.chains.values,
            self.chains.parameters,
            is_resampled=self._is_resampled,
        )
        return export_chains(chains, folder, to, choices)

    def _saved_form(self) -> SavedForm:
        return self.groups, self.about

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], header: Mapping[str, Any]) -> "Fit":
        """The fit whose `_saved_form` this is, as the subclass that saved it."""
        require_choice("kind of fit", header["kind"], cls.kinds)
        fit = cls.kinds[header["kind"]](groups, header)
        fit._is_new = False
        return fit

    def __getstate__(self) -> dict[str, Any]:
        """A pickle is a saved file too, so it holds no person's row."""
        kept = {
            name: value
            for name, value in vars(self).items()
            if not name.endswith("_in_memory") and name not in ("_arviz", "_stream_mark")
        }
        return kept | {"_is_new": False}
