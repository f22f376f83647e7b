"""Turning a study file's values into arrays of draws."""

import hashlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, cast

import numpy as np
import xarray as xr

from epidraws.analyses.named_inputs import NamedInput
from epidraws.core import draws
from epidraws.core.array_result import ArrayResult
from epidraws.core.distributions import sample
from epidraws.core.draws import Draws
from epidraws.core.draws.array import carrying_noise
from epidraws.core.draws.selection import select
from epidraws.core.errors import InputError, ValueFault, require_choice, warn
from epidraws.core.labels import label_key
from epidraws.core.origins import caveat_mark, origin_marks
from epidraws.core.paths import as_path
from epidraws.core.result import Result
from epidraws.data.life_tables.reading import life_table
from epidraws.data.reader import open_table
from epidraws.data.table import Table
from epidraws.data.table_arrays import table_array
from epidraws.estimate.profiles import FitWithProfile
from epidraws.inference.fit import Fit
from epidraws.studies.places import errors_at
from epidraws.studies.schema import FORMS, Study, Value

_CAVEAT_OF_STATUS = {"assumed": "Some inputs are assumed.", "simulated": "Simulated data."}
# The forms whose arrays are kept for later runs, and saved with the study's model.
_KEPT_FORMS = ("distribution", "table", "life_table", "prior")


class PartsOnDemand(Protocol):
    """The parts of a study that a value can name. Each is made when it is first asked for."""

    def fit(self, name: str) -> Fit | ArrayResult: ...

    def estimator(self, name: str) -> object: ...

    def projection(self, name: str) -> Result: ...

    def node(self, name: str) -> object: ...


@dataclass(frozen=True)
class Replacements:
    """What a later run of a study takes in the place of some of its values, by their places.

    Attributes:
        as_written: Before the value's units and selections are applied.
        whole: After them.
        others_at_means: Any other uncertain value is at its mean.
    """

    as_written: dict[str, xr.DataArray] = field(default_factory=dict)
    whole: dict[str, xr.DataArray] = field(default_factory=dict)
    others_at_means: bool = False


class Values:
    """Evaluates each table and named input once, so that all its uses share their draws.

    Attributes:
        study: The contents of the study file.
        folder: The folder that its paths start from.
        parts: Its fits, projections and nodes.
        draw_count: How many draws each uncertain input has.
        sources: The array of each distribution, column and prior so far, which later runs share.
        replacements: What stands in the place of some values.
    """

    def __init__(
        self,
        study: Study,
        folder: Path,
        parts: PartsOnDemand,
        draw_count: int,
        tables_read: dict[str, Table],
        table_hashes: dict[str, str],
    ) -> None:
        self.study = study
        self.folder = folder
        self.parts = parts
        self.draw_count = draw_count
        self.sources: dict[str, xr.DataArray] = {}
        self.replacements = Replacements()
        self._tables_read = tables_read
        self._table_hashes = table_hashes
        self._inputs: dict[str, xr.DataArray] = {}
        self._places_underway: list[str] = []

    def table(self, name: str) -> Table:
        """One of the study's `[tables]`, with its totals, which go once its rows are chosen."""
        require_choice("table", name, self.study.tables)
        if name not in self._tables_read:
            spec = self.study.tables[name]
            options = spec.model_dump(exclude={"file", "source", "status"})
            file = self.folder / as_path(spec.file)
            table = open_table(file, **options)
            with file.open("rb") as contents:
                digest = hashlib.file_digest(contents, "sha256").hexdigest()
            if self._table_hashes.setdefault(name, digest) != digest:
                raise InputError(f"{file} has changed since the study was run. Run it again.")
            self._tables_read[name] = table
        return self._tables_read[name]

    def table_caveat(self, name: str) -> str:
        """What must be said of everything that rests on a table, which may be nothing."""
        return _CAVEAT_OF_STATUS.get(self.study.tables[name].status or "", "")

    @contextmanager
    def working_on(self, place: str) -> Iterator[None]:
        """Name this place in any error, and refuse it if working it out leads back to it."""
        if place in self._places_underway:
            raise InputError(f"{place} depends on itself.")
        self._places_underway.append(place)
        try:
            with errors_at(place):
                yield
        finally:
            self._places_underway.pop()

    def input(self, name: str) -> xr.DataArray:
        """One of the study's `[inputs]`."""
        require_choice("input", name, self.study.inputs)
        if name not in self._inputs:
            with self.working_on(f"inputs.{name}"):
                self._inputs[name] = self.evaluate(self.study.inputs[name], name)
        return self._inputs[name]

    def forget_inputs(self) -> None:
        """Have each input worked out again, since what it rests on has been replaced."""
        self._inputs.clear()

    def evaluate(self, spec: Value, place: str) -> xr.DataArray:
        """A value's array. `place` names it, and so decides a distribution's random stream."""
        if place in self.replacements.whole:
            return self.replacements.whole[place]
        array = self.as_written(spec, place)
        marks = origin_marks([array])
        if spec.measure:
            units = spec.model_dump(
                include={"per", "time_unit", "interval", "to_interval"}, exclude_none=True
            )
            array = draws.measured(array, spec.measure, **units)
        return _with_dimensions_changed(array, spec).assign_attrs(marks)

    def as_written(self, spec: Value, place: str) -> xr.DataArray:
        """The array that a value's form gives, before its units and selections."""
        replacements = self.replacements
        if place in replacements.as_written:
            array = replacements.as_written[place]
        elif spec.form in _KEPT_FORMS or spec.form == "fit":
            array = self._source(spec, place)
            if replacements.others_at_means:
                array = NamedInput.of(array, place, distribution=spec.distribution).base
        else:
            array = self._evaluate_form(spec, place)
        return array.assign_attrs(self._caveat_marks(spec))

    def _source(self, spec: Value, place: str) -> xr.DataArray:
        """Draws or a column, which are made once. Every use of one prior has the same draws."""
        if spec.form == "fit":
            return self._evaluate_form(spec, place)
        keys = {spec.form, *FORMS[spec.form]}
        if spec.form == "life_table":
            keys.add("per")
        stated = spec.model_dump_json(include=keys, exclude_unset=True)
        # These keys are in users' saved files.
        key = stated if spec.form == "prior" else f"{place} {stated}"
        if key not in self.sources:
            self.sources[key] = self._evaluate_form(spec, place)
        return self.sources[key]

    def _caveat_marks(self, spec: Value) -> dict[str, str]:
        """The marks of the caveats that follow from its status, and from its table's."""
        statuses = [spec.status]
        if table := spec.table or spec.life_table:
            statuses.append(self.study.tables[table].status)
        marks: dict[str, str] = {}
        for status in statuses:
            if status in _CAVEAT_OF_STATUS:
                marks |= caveat_mark(_CAVEAT_OF_STATUS[status])
        return marks

    def _evaluate_form(self, spec: Value, place: str) -> xr.DataArray:
        # What follows the key that names the form: a number, a name, or further values.
        content = getattr(spec, spec.form)
        match spec.form:
            case "number":
                return Draws(content)
            case "input":
                return self.input(content)
            case "distribution":
                seed = self.study.sampling.seed
                return sample({place: content}, seed=seed, draws=self.draw_count)[place]
            case "fit":
                return self._fitted_draws(content, spec, place)
            case "projection":
                return draws.as_draws(self.parts.projection(content)[spec.quantity or ""], place)
            case "prior":
                return self._prior_rates(content)
            case "table":
                keys = {"value", "by", "where", "lower", "upper", "se", "correlation"}
                return table_array(
                    self.table(content),
                    distribution=spec.family,
                    draws=self.draw_count,
                    seed=self.study.sampling.seed,
                    **spec.model_dump(include=keys),
                )
            case "life_table":
                keys = {"rate", "probability", "per", "age", "by", "where"}
                return life_table(self.table(content), **spec.model_dump(include=keys))
            case "values":
                return self._by_label(spec.by[0], content, place)
            case "complement" | "exp":
                return self._arithmetic(spec.form, [content], place)
            case "treated":
                baseline, effect = self._operands(content, place)
                self._warn_of_other_baseline(content[0], effect, place)
                under_treatment: xr.DataArray = draws.treated(
                    baseline, effect, over=spec.over, waning=spec.waning
                )
                return under_treatment
            case _:
                return self._arithmetic(spec.form, content, place)

    def _fitted_draws(self, fit_name: str, spec: Value, place: str) -> xr.DataArray:
        """All of a fit's draws for a result, and otherwise as many as the other inputs have."""
        fit, quantity = self.parts.fit(fit_name), spec.quantity or ""
        if spec.at:
            if not isinstance(fit, FitWithProfile):
                raise InputError(f"The fit {fit_name!r} cannot be reported at other values.")
            fit = fit.at(spec.at)
        if place.startswith("results."):
            return draws.as_draws(fit[quantity], place)
        return fit._thinned(quantity, self.draw_count)

    def _prior_rates(self, fit_name: str) -> xr.DataArray:
        """The rates under a fit's prior alone."""
        estimator = self.parts.estimator(fit_name)
        if not hasattr(estimator, "sample_prior"):
            raise InputError(
                f"Only an incidence fit gives draws of its prior, and {fit_name!r} is not."
            )
        seed = zlib.crc32(f"{self.study.sampling.seed} {fit_name}".encode())
        rates: xr.DataArray = estimator.sample_prior(draws=self.draw_count, seed=seed)
        return rates

    def _by_label(self, dim: str, specs: dict[str, Value], place: str) -> xr.DataArray:
        """Several values side by side, along a new dimension."""
        arrays = {label: self.evaluate(spec, f"{place}.{label}") for label, spec in specs.items()}
        side_by_side: xr.DataArray = draws.by(dim, arrays)
        return side_by_side

    def _warn_of_other_baseline(self, baseline: Value, effect: xr.DataArray, place: str) -> None:
        """If the baseline was fitted to one treatment's rows, the effect must be against that."""
        while baseline.input in self.study.inputs and baseline.input != place:
            baseline, place = self.study.inputs[str(baseline.input)], str(baseline.input)
        fit = self.study.fits.get(baseline.fit or "", {})
        table = self.study.tables.get(fit.get("table", ""))
        chosen = {**(table.where if table else {}), **fit.get("where", {}), **baseline.select}
        labels = {label_key(label, "") for label in chosen.values()}
        for strategy in effect["strategy"].values if "strategy" in effect.dims else ():
            if label_key(strategy, "") in labels and (effect.sel(strategy=strategy) != 1).any():
                warn(
                    f"The baseline is that of {str(strategy)!r}, and the effects are against "
                    f"another treatment. Make {str(strategy)!r} their reference."
                )

    def _operands(self, specs: list[Value], place: str) -> list[xr.DataArray]:
        return [self.evaluate(spec, f"{place}.{number}") for number, spec in enumerate(specs)]

    def _arithmetic(self, form: str, specs: list[Value], place: str) -> xr.DataArray:
        """A sum, a product or the like, with the origins of all its values."""
        operands = self._operands(specs, place)
        array: xr.DataArray
        if form == "sum":
            array = draws.sum_inputs(*operands)
        elif form == "product":
            array = draws.product(*operands)
        elif form == "ratio":
            array = carrying_noise(_ratio, operands)
        elif form == "maximum":
            first, second = draws.matched_inputs(operands, "The parts of the maximum")
            array = cast(xr.DataArray, np.maximum(first, second))
        elif form == "exp":
            array = cast(xr.DataArray, np.exp(operands[0]))
        else:
            array = 1 - operands[0]
        return array.assign_attrs(origin_marks(operands))


def _ratio(*operands: xr.DataArray) -> xr.DataArray:
    numerator, denominator = draws.matched_inputs(operands, "The parts of the ratio")
    if np.any(denominator.values == 0):
        raise ValueFault("The ratio divides by zero.")
    ratio: xr.DataArray = numerator / denominator
    return ratio


def _with_dimensions_changed(array: xr.DataArray, spec: Value) -> xr.DataArray:
    """The array after the value's `select`, `sum_over`, `extend` and `rename`, in that order."""
    for dim, wanted in spec.select.items():
        array = select(array, dim, wanted)
    for dim in spec.sum_over:
        require_choice("dimension", dim, [name for name in array.dims if name != "draw"])
        array = array.sum(dim, skipna=False)
    if spec.extend:
        array = draws.extend(array, **spec.extend)
    for dim in spec.rename:
        require_choice("dimension", dim, array.dims)
    return array.rename(spec.rename or None)
