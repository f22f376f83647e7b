"""Turning a study file's values into arrays of draws."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core import draws
from epidraws.core.bands import Band, parse_band
from epidraws.core.distributions import sample
from epidraws.core.draws import Draws
from epidraws.core.draws.array import carrying_noise
from epidraws.core.errors import InputError, ValueFault, require_choice, unknown_name_error
from epidraws.core.files import as_path
from epidraws.core.labels import label_key
from epidraws.core.origins import caveat_mark, origin_marks
from epidraws.data.labelled import life_table, table_array
from epidraws.data.reader import read_table
from epidraws.data.table import Table
from epidraws.studies.schema import Study, Value

CAVEATS = {"assumed": "Some inputs are assumed.", "simulated": "Simulated data."}


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Name the part of the study file in which an error arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


class Values:
    """Evaluates each table and named input once, so that all its uses share their draws."""

    def __init__(
        self,
        study: Study,
        folder: Path,
        part: Callable[[str, str], Any],
        tables: dict[str, Table] | None = None,
    ) -> None:
        self.study, self.folder, self.part = study, folder, part
        self.tables = {} if tables is None else tables
        self._priors: dict[str, xr.DataArray] = {}
        self._underway: list[str] = []
        sampled = study.sampling.draws * (study.sampling.chains if study.fits else 1)
        self.draws = min(sampled, study.projected_draws or sampled)
        self.inputs: dict[str, xr.DataArray] = {}

    def table(self, name: str) -> Table:
        require_choice("table", name, self.study.tables)
        if name not in self.tables:
            spec = self.study.tables[name]
            options = spec.model_dump(exclude={"file", "source", "status"})
            self.tables[name] = read_table(self.folder / as_path(spec.file), **options)
        return self.tables[name]

    def table_caveat(self, name: str) -> str:
        return CAVEATS.get(self.study.tables[name].status or "", "")

    @contextmanager
    def working_on(self, place: str) -> Iterator[None]:
        if place in self._underway:
            raise InputError(f"{place} depends on itself.")
        self._underway.append(place)
        try:
            with inside(place):
                yield
        finally:
            self._underway.pop()

    def named(self, name: str) -> xr.DataArray:
        require_choice("input", name, self.study.inputs)
        if name not in self.inputs:
            with self.working_on(f"inputs.{name}"):
                self.inputs[name] = self.array(self.study.inputs[name], name)
        return self.inputs[name]

    def array(self, value: Value, place: str) -> xr.DataArray:
        """`place` names the value, and so gives a distribution its own random stream."""
        result = self._unadjusted(value, place)
        marks = origin_marks([result])
        statuses = [value.status]
        if table := value.table or value.life_table:
            statuses.append(self.study.tables[table].status)
        for status in statuses:
            marks |= caveat_mark(CAVEATS[status]) if status in CAVEATS else {}
        if value.measure:
            units = value.model_dump(include={"per", "time_unit", "interval"}, exclude_none=True)
            result = draws.measured(result, value.measure, **units)
        for dim, wanted in value.select.items():
            result = result.isel({dim: _positions(result, dim, wanted)}, drop=True)
        for dim in value.sum_over:
            require_choice("dimension", dim, [own for own in result.dims if own != "draw"])
            result = result.sum(dim, skipna=False)
        if value.extend:
            result = draws.extend(result, **value.extend)
        for dim in value.rename:
            require_choice("dimension", dim, result.dims)
        return result.rename(value.rename or None).assign_attrs(marks)

    def _unadjusted(self, value: Value, place: str) -> xr.DataArray:
        given = getattr(value, value.form)
        match value.form:
            case "number":
                return Draws(given)
            case "input":
                return self.named(given)
            case "distribution":
                return sample({place: given}, seed=self.study.sampling.seed, draws=self.draws)[
                    place
                ]
            case "fit" if not place.startswith("results."):
                return self.part("fit", given)._thinned(value.quantity, self.draws)
            case "fit" | "projection":
                return draws.as_draws(self.part(value.form, given)[value.quantity], place)
            case "prior":
                return self._prior_rates(given)
            case "table":
                return table_array(
                    self.table(given), value.value or "", value.by, where=value.where
                )
            case "life_table":
                options = value.model_dump(
                    include={"rate", "probability", "per", "age", "by", "where"}
                )
                return life_table(self.table(given), **options)
            case "values":
                arrays = {key: self.array(own, f"{place}.{key}") for key, own in given.items()}
                return draws.by(value.by[0], arrays)
        items = [given] if value.form == "complement" else given
        parts = [self.array(item, f"{place}.{number}") for number, item in enumerate(items)]
        return _combine(value.form, parts).assign_attrs(origin_marks(parts))

    def _prior_rates(self, fit: str) -> xr.DataArray:
        """The rates under a fit's prior alone. Every use of one prior has the same draws."""
        model = self.part("model", fit)
        if not hasattr(model, "sample_prior"):
            raise InputError(f"Only an incidence fit gives draws of its prior, and {fit!r} is not.")
        if fit not in self._priors:
            seed = zlib.crc32(f"{self.study.sampling.seed} {fit}".encode())
            self._priors[fit] = model.sample_prior(draws=self.draws, seed=seed)
        return self._priors[fit]


def _combine(form: str, parts: list[xr.DataArray]) -> xr.DataArray:
    if form == "complement":
        return 1 - parts[0]
    if form == "ratio":
        return carrying_noise(_ratio, parts)
    return draws.total(*parts) if form == "sum" else draws.product(*parts)


def _ratio(*parts: xr.DataArray) -> xr.DataArray:
    top, bottom = draws.operands(parts, "The parts of the ratio")
    if np.any(bottom.values == 0):
        raise ValueFault("The ratio divides by zero.")
    return top / bottom


def _positions(array: xr.DataArray, dim: str, wanted: Any) -> int | list[int]:
    """One label drops the dimension; a list, or a band of several ages or years, keeps it."""
    require_choice("dimension", dim, list(array.indexes))
    if isinstance(wanted, list):
        return [_positions(array, dim, label) for label in wanted]  # type: ignore[misc]
    labels = [
        f"{own:.12g}" if isinstance(own, float) else own for own in array[dim].values.tolist()
    ]
    keys = [label_key(label, dim) for label in labels]
    if label_key(wanted, dim) not in keys and draws.is_time(dim) and (band := parse_band(wanted)):
        parts = [parse_band(label) or Band(-1, -1) for label in labels]
        inside = [k for k, own in enumerate(parts) if band.low <= own.low and own.high <= band.high]
        if len(inside) > 1:
            low, high = min(parts[k] for k in inside).low, max(parts[k] for k in inside).high
            if low != band.low or band.high not in (high, np.inf):
                raise InputError(
                    f"{dim} {wanted} is not made of whole labels; {Band(low, high)} is."
                )
            return inside
    if label_key(wanted, dim) not in keys:
        raise unknown_name_error(dim, wanted, labels)
    return keys.index(label_key(wanted, dim))
