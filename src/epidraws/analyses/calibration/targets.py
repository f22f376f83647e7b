"""Calibration targets: their table, the model's value of each, and their likelihood."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from epidraws.analyses.outputs import result_named
from epidraws.core.distributions import Z95
from epidraws.core.draws.dimensions import standard_dim
from epidraws.core.draws.selection import select
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import name_key
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table

MAX_TARGETS = 2000
_NAME_COLUMNS = ("target", "quantity")
_NUMBER_COLUMNS = ("observed", "se", "lower", "upper", "total", "person_years")
_REMARK_COLUMNS = ("source", "note", "notes", "status", "reference")
# An estimate that is further than this share of its interval's width from the middle is skewed.
_LARGEST_QUIET_SKEW = 0.1


@dataclass(frozen=True)
class Targets:
    """The targets, with an element of each array or list for each.

    Of `se`, `total` and `person_years`, a target has one, and the others are NaN.

    Attributes:
        labels: Such as "survival; time 5".
        results: The name of the model's result that it is a value of.
        selections: Its label along each dimension of that result, by the table's columns.
        observed: An estimate, which has an `se`; or a count, of a `total` or in `person_years`.
    """

    labels: list[str]
    results: list[str]
    selections: list[dict[str, str]]
    observed: np.ndarray
    se: np.ndarray
    total: np.ndarray
    person_years: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def size(self) -> np.ndarray:
        """What a count is out of. It is NaN for an estimate."""
        return np.asarray(np.fmax(self.total, self.person_years))

    @property
    def estimate(self) -> np.ndarray:
        """What was observed, on the scale of the model's values."""
        return np.where(np.isnan(self.se), self.observed / self.size, self.observed)

    def error(self, predicted: np.ndarray) -> np.ndarray:
        """The sd of each estimate, if the truth were `predicted`, as (..., target)."""
        # A model's value of 0 would give a count no spread at all, so half an event is the least.
        expected = np.maximum(predicted, 0.5 / self.size)
        unexpected = np.where(np.isnan(self.total), 1, np.maximum(1 - predicted, 0.5 / self.size))
        return np.where(np.isnan(self.se), np.sqrt(expected * unexpected / self.size), self.se)

    def log_likelihood(self, predicted: np.ndarray) -> np.ndarray:
        """With its constants, as (draw, target). It is -inf where the model's value cannot be."""
        count, total, se = self.observed, self.total, self.se
        log_likelihood = -(((predicted - count) / se) ** 2) / 2 - np.log(se * np.sqrt(2 * np.pi))
        with np.errstate(all="ignore"):  # Each formula is taken only for the targets that it suits.
            if not np.isnan(total).all():
                ways = -np.log1p(total) - special.betaln(count + 1, total - count + 1)
                chance = special.xlogy(count, predicted) + special.xlog1py(
                    total - count, -predicted
                )
                binomial = np.where((predicted >= 0) & (predicted <= 1), ways + chance, np.nan)
                log_likelihood = np.where(np.isnan(total), log_likelihood, binomial)
            if not np.isnan(self.person_years).all():
                mean = np.where(predicted >= 0, predicted * self.person_years, np.nan)
                poisson = special.xlogy(count, mean) - mean - special.gammaln(count + 1)
                log_likelihood = np.where(np.isnan(self.person_years), log_likelihood, poisson)
        return np.where(np.isnan(log_likelihood), -np.inf, log_likelihood)

    def replicated(self, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An estimate that the targets' studies might have found, for each of (draw, target)."""
        size = np.nan_to_num(self.size, nan=1.0)
        of_total = rng.binomial(np.nan_to_num(self.total).astype(int), predicted.clip(0, 1))
        in_years = rng.poisson(np.nan_to_num(self.person_years) * predicted.clip(0))
        estimates = rng.normal(predicted, np.nan_to_num(self.se))
        return np.where(np.isnan(self.se), (of_total + in_years) / size, estimates)

    def as_dataset(self) -> xr.Dataset:
        """As a fit keeps them, in its group `observed_data`."""
        names = ("results", "observed", "se", "total", "person_years")
        return xr.Dataset(
            {name: ("target", getattr(self, name)) for name in names}, {"target": self.labels}
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Targets":
        """Those of `as_dataset`, which no longer say where in the model's results they are."""
        numbers = [dataset[name].values for name in ("observed", "se", "total", "person_years")]
        return cls(
            dataset["target"].values.tolist(), dataset["results"].values.tolist(), [], *numbers
        )


class TargetFinder:
    """Takes the targets' values from a model's output. Labels are matched only the first time."""

    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._positions: list[dict[str, int]] = []

    def values_in(self, output: object, draw_count: int) -> np.ndarray:
        """As (draw, target)."""
        targets = self._targets
        results = {name: result_named(output, name) for name in dict.fromkeys(targets.results)}
        if not self._positions:
            self._positions = [
                _positions_of(selection, results[name], name, label)
                for selection, name, label in zip(
                    targets.selections, targets.results, targets.labels, strict=True
                )
            ]
        values = np.empty((draw_count, len(targets)))
        for column, (name, positions) in enumerate(
            zip(targets.results, self._positions, strict=True)
        ):
            result = results[name]
            if result.sizes.get("draw", draw_count) != draw_count:
                raise InputError(
                    f"{name!r} has {result.sizes['draw']:,} draws where the model was given "
                    f"{draw_count:,}. Make all that is uncertain in it an input of the model."
                )
            index = tuple(positions.get(str(dim), slice(None)) for dim in result.dims)
            values[:, column] = result.values[index]
        return values


def _positions_of(
    selection: dict[str, str], result: xr.DataArray, name: str, label: str
) -> dict[str, int]:
    """The position of a target along every dimension of its result but `draw`."""
    dims = {name_key(standard_dim(dim)): str(dim) for dim in result.dims if dim != "draw"}
    positions = {}
    for column, wanted in selection.items():
        if name_key(standard_dim(column)) not in dims:
            raise InputError(
                f"The target {label!r} has a {column!r}, but the model's {name!r} varies by "
                f"{quoted_list(dims.values())}. Rename that column, to 'note' if it is a remark."
            )
        dim = dims[name_key(standard_dim(column))]
        numbered = xr.DataArray(np.arange(result.sizes[dim]), {dim: result[dim].values}, [dim])
        try:
            chosen = select(numbered, dim, wanted)
        except InputError as error:
            raise InputError(f"The target {label!r}: {error}") from None
        if chosen.ndim:
            raise InputError(
                f"The target {label!r} covers several values of {dim!r}. Have the model give "
                "it as one."
            )
        positions[dim] = int(chosen)
    unchosen = [dim for dim in dims.values() if dim not in positions and result.sizes[dim] > 1]
    if unchosen:
        raise InputError(
            f"The model's {name!r} varies by {quoted_list(unchosen)}, so the target {label!r} "
            "needs a label in a column of that name."
        )
    return dict.fromkeys(dims.values(), 0) | positions


def read_targets(source: TableLike) -> Targets:
    """From the table that `Model.calibrate` describes."""
    # A target for both sexes is a value of the model, and no repeat of the rows for each.
    table = source if isinstance(source, Table) else read_table(source, totals="keep")
    if len(table) > MAX_TARGETS:
        raise InputError(f"{table.name} has {len(table):,} targets; the limit is {MAX_TARGETS:,}.")
    name_column = next((column for column in _NAME_COLUMNS if column in table), _NAME_COLUMNS[0])
    results = [str(name).strip() for name in table.column(name_column)]
    not_dims = {
        table.heading(name)
        for name in (name_column, *_NUMBER_COLUMNS, *_REMARK_COLUMNS)
        if name in table
    }
    labels_by_dim = {
        column: table.factor(column, missing="").by_row()
        for column in table.columns
        if column not in not_dims
    }
    selections = [
        {dim: str(labels[row]) for dim, labels in labels_by_dim.items() if str(labels[row])}
        for row in range(len(table))
    ]
    labels = _distinct_labels(results, selections, table)
    return Targets(labels, results, selections, *_numbers(table))


def _distinct_labels(
    results: list[str], selections: list[dict[str, str]], table: Table
) -> list[str]:
    """Two studies may give one target, and are then told apart by their rows."""
    labels = [
        "; ".join([result, *(f"{dim} {label}" for dim, label in selection.items())])
        for result, selection in zip(results, selections, strict=True)
    ]
    return [
        label if labels.count(label) == 1 else f"{label} (row {row})"
        for label, row in zip(labels, table.rows, strict=True)
    ]


def _numbers(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`observed`, `se`, `total` and `person_years`, with an interval turned into its `se`."""
    observed = table.numbers("observed")
    se, lower, upper, total, person_years = (
        table.numbers(column, missing=True) if column in table else np.full(len(table), np.nan)
        for column in _NUMBER_COLUMNS[1:]
    )
    has_interval = ~np.isnan(lower) | ~np.isnan(upper)
    is_inside = (lower <= observed) & (observed <= upper) & (lower < upper)
    table.require(~has_interval | is_inside, "observed", "is not between its lower and upper")
    is_skewed = np.abs(observed - (lower + upper) / 2) > _LARGEST_QUIET_SKEW * (upper - lower)
    if (is_skewed & np.isnan(se)).any():
        warn(
            f"{table.name}, row {table.rows[is_skewed][0]}: the interval is lopsided, and is taken "
            "as a normal one. Give the counts, or make the target a logarithm."
        )
    se = np.where(np.isnan(se), (upper - lower) / (2 * Z95), se)
    spreads = np.column_stack([se, total, person_years])
    fault = "needs just one of: se, lower and upper, total, or person_years"
    table.require((~np.isnan(spreads)).sum(axis=1) == 1, "observed", fault)
    table.require(np.nanmax(spreads, axis=1) > 0, "observed", "has an error or a size of 0 or less")
    is_count = (observed >= 0) & (observed % 1 == 0)
    fault = "is no count of people or events, which total and person_years need"
    table.require(~np.isnan(se) | is_count, "observed", fault)
    table.require(~(observed > total), "observed", "is more than its total")
    return observed, se, total, person_years
