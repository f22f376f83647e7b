"""One curve's model: its rows, its priors, and its specs for the sampler and for PyMC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epidraws.core.distributions import Z95
from epidraws.core.records import Record
from epidraws.data.groups import distinct_rows
from epidraws.estimate.survival import kernel
from epidraws.estimate.survival.distributions import (
    DISTRIBUTIONS,
    GENGAMMA,
    GOMPERTZ,
    SPLINE,
    Distribution,
)
from epidraws.estimate.survival.kernel import Coordinates, Rows
from epidraws.estimate.survival.model import define
from epidraws.estimate.survival.patients import Patients
from epidraws.estimate.survival.splines import basis_at
from epidraws.inference.priors import Curves, OutsideSurvival
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import KernelSpec, ModelSpec, StandIn

# With fewer events than this in some group, the posterior is skewed, and needs shorter steps.
_FEW_EVENTS = 30
_VERY_FEW_EVENTS = 8
_FEW_EVENTS_FOR_A_FLEXIBLE_CURVE = 100
_FLAT_SD = 1e3


@dataclass(frozen=True, kw_only=True)
class Curve(Record):
    """Which curve it is, and the layout of its parameters. A fit records one for each.

    Attributes:
        endpoint, distribution: Their names.
        knots: For a spline, its knots in log time.
        groups, terms, sets: The numbers of locations, of coefficients, and of sets of shapes.
    """

    endpoint: str
    distribution: str
    knots: list[float]
    groups: int
    terms: int
    sets: int

    @property
    def family(self) -> Distribution:
        return DISTRIBUTIONS[self.distribution]

    @property
    def shape_count(self) -> int:
        return len(self.knots) - 1 if self.knots else len(self.family.shapes)

    @property
    def size(self) -> int:
        return self.groups + self.terms + self.sets * self.shape_count

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From (..., parameter): the locations, the coefficients, and (..., set, shape)."""
        location, coefficient, shapes = np.split(
            parameters, np.cumsum([self.groups, self.terms]), -1
        )
        return (
            location,
            coefficient,
            shapes.reshape(*shapes.shape[:-1], self.sets, self.shape_count),
        )

    def rows_of(
        self, patients: Patients, weight: np.ndarray, outside: Sequence["Outside"] = ()
    ) -> Rows:
        """The kernel's rows: these patients, who all have some follow-up, and then `outside`."""
        stated = [piece.evidence for piece in outside]
        time = np.append(patients.time, [piece.time for piece in stated])
        entry = np.append(patients.entry, [piece.given for piece in stated])
        # Survival is taken to the log of the cumulative hazard, which reverses its limits.
        limits = np.log(-np.log(np.reshape([piece.estimate for piece in stated], (-1, 3))))
        none, ones = np.zeros(len(patients)), np.ones(len(outside))
        basis = basis_at(time, self.knots)
        rows = Rows(
            layout=np.array([self.family.code, self.groups, self.shape_count, self.sets]),
            kind=np.append(patients.has_event * kernel.EVENT, kernel.OUTSIDE * ones).astype(int),
            group=np.append(patients.group, [piece.group for piece in outside]).astype(int),
            weight=np.append(weight, ones),
            time=time,
            log_time=np.log(time),
            entry=entry,
            background=np.append(patients.background, 0 * ones),
            estimate=np.append(none, limits[:, 0]),
            error=np.append(none + 1, (limits[:, 1] - limits[:, 2]) / (2 * Z95)),
            covariates=np.pad(patients.covariates, [(0, len(outside)), (0, 0)]),
            basis=basis.value,
            basis_slope=basis.slope,
            entry_basis=basis_at(np.where(entry > 0, entry, time), self.knots).value,
        )
        return Rows(*map(np.ascontiguousarray, rows))


class Outside(NamedTuple):
    """A piece of outside evidence, and the position of the group that it is for."""

    evidence: OutsideSurvival
    group: int


@dataclass(frozen=True)
class Evidence:
    """All that one endpoint's curves are fitted to.

    Attributes:
        patients: Everyone, in the order that the endpoints share.
        outside: The outside evidence.
        term_units: The change in each covariate's term that its prior is for.
    """

    patients: Patients
    outside: list[Outside]
    term_units: np.ndarray

    @cached_property
    def seen(self) -> np.ndarray:
        """The positions of the patients who have some follow-up."""
        return np.flatnonzero(self.patients.time > self.patients.entry)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct_rows(*self.patients.take(self.seen).columns)

    @property
    def row_of_patient(self) -> np.ndarray:
        """For each patient who is seen, their row. Patients who are alike share one."""
        return self._distinct[0]

    @cached_property
    def distinct_patients(self) -> Patients:
        return self.patients.take(self.seen[self._distinct[1]])

    @cached_property
    def identity(self) -> str:
        """A hash of it. In single precision, rounding in the last digit does not change that."""
        arrays = (column.astype("f4") for column in self.patients.take(self.seen).columns)
        return stable_hash(
            *arrays, [(piece.evidence.model_dump(), piece.group) for piece in self.outside]
        )


@dataclass(frozen=True)
class CurveModel:
    """One distribution, with its evidence and its prior."""

    curve: Curve
    evidence: Evidence
    prior: Curves

    @cached_property
    def rows(self) -> Rows:
        evidence = self.evidence
        weight = np.bincount(evidence.row_of_patient).astype(float)
        return self.curve.rows_of(evidence.distinct_patients, weight, evidence.outside)

    @cached_property
    def prior_mean(self) -> np.ndarray:
        """At these, each distribution is near the exponential whose mean is the typical time."""
        curve = self.curve
        log_time = np.log(self.prior.typical_time or self.evidence.patients.typical_time)
        location = log_time if curve.family.acts_on_time else -log_time
        if curve.family.code == SPLINE:
            location += np.median(curve.knots)
        return np.append(np.full(curve.groups, location), np.zeros(curve.size - curve.groups))

    @cached_property
    def prior_sd(self) -> np.ndarray:
        curve, prior = self.curve, self.prior
        shape_sd = np.full(curve.shape_count, prior.shape_sd)
        if curve.family.code == GOMPERTZ:  # Its hazard grows by exp(shape * time).
            shape_sd[0] = prior.gompertz_sd / self.evidence.patients.time.max()
        elif curve.family.code == GENGAMMA:
            shape_sd[1] = prior.q_sd
        coefficient_sd = prior.covariate_sd / self.evidence.term_units
        return np.concatenate(
            [
                np.full(curve.groups, prior.location_sd),
                coefficient_sd,
                np.tile(shape_sd, curve.sets),
            ]
        )

    @cached_property
    def coordinates(self) -> Coordinates:
        """Those in which a normal approximation at the posterior's mode is standard."""
        rough = np.diag(np.minimum(self.prior_sd, self._by_default.prior_sd) / 10)
        start = self._by_default.prior_mean
        return self._at_mode(Coordinates(start, rough, self.prior_mean, self.prior_sd))

    @cached_property
    def _by_default(self) -> "CurveModel":
        """Under the default prior, whose means and sds are in the data's own units."""
        return replace(self, prior=Curves())

    def _at_mode(self, rough: Coordinates) -> Coordinates:
        from epidraws.inference.laplace import approximate

        def with_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            output = kernel.posterior_at(np.array(point), self.rows, rough)
            return output[0], output[1 : 1 + len(point)]

        found = approximate(with_gradient, np.zeros(self.curve.size))
        return rough._replace(
            mode=rough.mode + rough.scale @ found.mode, scale=rough.scale @ found.scale
        )

    def deviance_at(self, parameters: np.ndarray) -> float:
        return -2 * kernel.log_likelihood(self.rows, np.array(parameters), np.empty(0), np.empty(0))

    @property
    def aic(self) -> float:
        """From the likelihood's maximum, which is the mode under priors that are all but flat."""
        flat = self.coordinates._replace(prior_sd=_FLAT_SD * self._by_default.prior_sd)
        return self.deviance_at(self._at_mode(flat).mode) + 2 * self.curve.size

    def by_row(self, parameters: np.ndarray, rows: Rows | None = None) -> np.ndarray:
        """From (draw, parameter) to each row's log likelihood, as (draw, row)."""
        rows = self.rows if rows is None else rows
        values = np.empty((len(parameters), len(rows.kind)))
        for of_draw, filled in zip(parameters, values, strict=True):
            kernel.log_likelihood(rows, np.array(of_draw), filled, np.empty(0))
        return values

    def misfit_to_outside(self, parameters: np.ndarray) -> np.ndarray:
        """The squared distance from each piece of outside evidence in its sds, as (draw, piece)."""
        if not self.evidence.outside:
            return np.zeros((len(parameters), 0))
        nobody = self.evidence.patients.take(np.arange(0))
        rows = self.curve.rows_of(nobody, np.empty(0), self.evidence.outside)
        return np.asarray(-2 * self.by_row(parameters, rows) - np.log(2 * np.pi * rows.error**2))

    @property
    def row_of_observation(self) -> np.ndarray:
        """The row of each patient who is seen, and then of each piece of outside evidence."""
        outside_rows = np.flatnonzero(self.rows.kind == kernel.OUTSIDE)
        return np.append(self.evidence.row_of_patient, outside_rows)

    @property
    def _target_accept(self) -> float:
        patients = self.evidence.patients
        fewest_events = np.bincount(patients.group, patients.has_event).min()
        if self.curve.family.code in (GENGAMMA, SPLINE):
            return 0.99 if fewest_events < _FEW_EVENTS_FOR_A_FLEXIBLE_CURVE else 0.9
        if fewest_events < _VERY_FEW_EVENTS:
            return 0.99
        if patients.background.any():
            return 0.97 if fewest_events < _FEW_EVENTS else 0.9
        return 0.95 if fewest_events < _FEW_EVENTS else 0.8

    def kernel_spec(self, outline_only: bool) -> KernelSpec:
        """For a study's outline, nothing is compiled and no mode is sought."""
        priors = (part.astype("f4") for part in (self.prior_mean, self.prior_sd))
        return KernelSpec(
            kernel.log_posterior,
            size=self.curve.size,
            data=[] if outline_only else [*self.rows, *self.coordinates],
            recorded={"parameters": ("parameter",)},
            identity=stable_hash(self.curve.distribution, self.evidence.identity, *priors),
            coords={"parameter": range(self.curve.size)},
            target_accept=self._target_accept,
            outline={"parameters": StandIn(("parameter",), self.prior_mean + self.prior_sd / 100)},
        )

    def model_spec(self, groups: list[str], terms: list[str]) -> ModelSpec:
        """The PyMC model, in which each patient, and any outside evidence, is an observation."""
        curve, of_observation = self.curve, self.row_of_observation
        data = {
            name: part[of_observation]
            for name, part in self.rows._asdict().items()
            if name != "layout"
        }
        location_sd, coefficient_sd, shape_sd = curve.split(self.prior_sd)
        group_of = data.pop("group")  # That is the name of a dimension.
        data |= {
            "group_of": group_of,
            "observed": data["time"],
            "set_of": group_of * (curve.sets > 1),
            "location_mean": curve.split(self.prior_mean)[0],
            "location_sd": location_sd,
            "shape_sd": shape_sd,
        }
        coords: dict[str, list[str] | np.ndarray] = {
            "group": groups,
            "row": np.arange(len(of_observation)),
        }
        if terms:
            data["coefficient_sd"], coords["covariate"] = coefficient_sd, terms
        if curve.shape_count:
            coords |= {"set": np.arange(curve.sets), "shape": np.arange(curve.shape_count)}
        return ModelSpec(define, (curve.family,), data, coords)
