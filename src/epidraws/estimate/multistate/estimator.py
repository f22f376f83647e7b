"""A continuous-time Markov model of cohorts that are seen only at the start and the end."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.data.followup import FollowUpUnit
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.estimate import multinomial
from epidraws.estimate.multistate.fit import MultiStateFit, counts_by_cohort
from epidraws.inference.density import ModelSpec, Symbols
from epidraws.inference.estimator import Estimator
from epidraws.inference.priors import Rates, describe_log_normal
from epidraws.inference.sampler import Sampling, sample, stable_hash

MAX_STATES, MAX_ROWS, MAX_RATES = 12, 300, 200
_RESERVED = ("rate", "log_rate", "predicted")
# A standard error on the log scale that leaves a rate open to a factor of ten either way.
_UNIDENTIFIED = 1.2
_UNMOVED = 0.8

Move = tuple[str, str]


def _predicted(data: Symbols) -> Any:
    """The share of its cohort that each count should hold."""
    import pymc as pm
    import pytensor.tensor as pt

    from epidraws.estimate.multistate.op import Exponentials

    log_rate = pm.Normal("log_rate", data["prior_mean"], data["prior_sd"], dims="parameter")
    rate = pm.Deterministic("rate", pt.exp(log_rate), dims="parameter")
    rows, states = data["start"].shape[0], data["start"].shape[1]
    intensity = pt.dot(rate[data["parameter_of"]] * data["time"][:, None], data["generators"])
    matrices = Exponentials()(intensity.reshape((rows, states, states)))
    final = (data["start"][:, :, None] * matrices).sum(axis=1)
    return pm.Deterministic(
        "predicted", (final[data["row_of"]] * data["members"]).sum(axis=1), dims="count"
    )


def _define_by_cohort(data: Symbols) -> None:
    import pytensor.tensor as pt

    shares = pt.concatenate([_predicted(data), pt.zeros(1)])[data["count_of"]]
    multinomial.observe("observed", shares, data["size"], data["counts"], ("cohort", "end_state"))


def _define(data: Symbols) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    # The multinomial, without its constant.
    pm.CustomDist(
        "observed",
        _predicted(data),
        logp=lambda seen, share: seen * pt.log(share),
        observed=data["seen"],
    )


@explains_bad_arguments
class MultiState(Estimator[MultiStateFit]):
    """Constant transition rates, from the numbers in each state before and after follow-up.

        counts at the end ~ Multinomial(shares at the start . exp(rates * time))

    Args:
        data: A row for each cohort, or each arm of a trial.
        transitions: Each rate's (from, to), or a list of them, by name. Rates on one move add.
        start: The column of the number who start in each state. States not named have none.
        end: The same at the end, for the states that were counted. A blank cell was not counted.
        time: The column of follow-up.
        time_unit: Its unit, such as "months" or "days". Rates, and their priors, are then per
            person-year. If none is given, they are per unit of the column.
        varying: For a rate that is not shared by all rows, the column that it varies by.
        prior: A `priors.Rates`.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result.
    """

    def __init__(
        self,
        data: TableLike,
        *,
        transitions: Mapping[str, Move | Sequence[Move]],
        start: Mapping[str, str],
        end: Mapping[str, str],
        time: str,
        time_unit: str | None = None,
        varying: Mapping[str, str] | None = None,
        prior: Rates | None = None,
        name: str = "multi_state",
        caveat: str = "",
    ) -> None:
        self.name, self.caveat, self.prior, table = name, caveat, prior or Rates(), read_table(data)
        if not isinstance(self.prior, Rates):
            raise InputError("prior must be a priors.Rates.")
        self._moves = _read_moves(transitions)
        self._unit = FollowUpUnit.of(table, time, time_unit, is_one_life=True)
        self._states = states = list(
            dict.fromkeys(state for own in self._moves.values() for move in own for state in move)
        )
        if len(states) > MAX_STATES or len(table) > MAX_ROWS:
            raise InputError(f"The limits are {MAX_STATES} states and {MAX_ROWS} rows.")
        if not all(own and isinstance(own, Mapping) for own in (start, end)):
            raise InputError("start and end each take a column by state, as in {'ill': 'cases'}.")
        for state in (*start, *end):
            require_choice("state", state, states)
        for rate in varying or ():
            require_choice("rate", rate, self._moves)
        self._labels: list[str] = []
        self._rates: dict[str, dict[str, Any]] = {}
        parameter_of = [
            self._add_rate(table, rate, (varying or {}).get(rate)) for rate in self._moves
        ]
        for key in self.prior.informative:
            require_choice("rate in the prior", key, [*self._moves, *self._labels])
        stated = [
            self.prior.informative.get(own) or self.prior.informative.get(own.partition("; ")[0])
            for own in self._labels
        ]
        self._informed = np.array([own is not None for own in stated])
        logs = [
            (own.log_mean, own.sd) if own else (np.log(self.prior.typical), self.prior.sd)
            for own in stated
        ]
        generators = np.zeros((len(self._moves), len(states), len(states)))
        for generator, moves in zip(generators, self._moves.values(), strict=True):
            for source, target in moves:
                generator[states.index(source), [states.index(source), states.index(target)]] += (
                    -1,
                    1,
                )
        table.require(table.amounts(time) > 0, time, "is zero")
        self._data: dict[str, np.ndarray] = {
            "prior_mean": np.array(logs)[:, 0],
            "prior_sd": np.array(logs)[:, 1],
            "parameter_of": np.array(parameter_of).T,
            "generators": generators.reshape(len(generators), -1),
            "time": table.follow_up(time, time_unit),
        }
        self._read_counts(table, start, end, generators.sum(axis=0))

    def _add_rate(self, table: Table, rate: str, column: str | None) -> np.ndarray:
        """Gives the parameter that serves in each row."""
        levels, codes = [rate], np.zeros(len(table), dtype=int)
        if column:
            factor = table.factor(column)
            used, codes = np.unique(factor.codes, return_inverse=True)
            levels = [str(factor.levels[code]) for code in used]
        first = len(self._labels)
        self._labels += [f"{rate}; {own}" for own in levels] if column else levels
        if len(self._labels) > MAX_RATES:
            raise InputError(f"The limit is {MAX_RATES} rates.")
        self._rates[rate] = {
            "places": list(range(first, len(self._labels))),
            "column": column,
            "levels": levels,
        }
        return first + codes

    def _read_counts(
        self, table: Table, start: Mapping[str, str], end: Mapping[str, str], generator: np.ndarray
    ) -> None:
        """Each row's counts, with one more for all the states that it did not count."""
        first, last = (
            np.zeros((len(table), len(self._states))),
            np.full((len(table), len(self._states)), np.nan),
        )
        for state, column in start.items():
            first[:, self._states.index(state)] = table.amounts(column, whole=True)
        possible = (first @ linalg.expm(np.abs(np.sign(generator)))) > 1e-13
        for state, column in end.items():
            last[:, (place := self._states.index(state))] = table.amounts(
                column, whole=True, missing=True
            )
            table.require(
                possible[:, place] | ~(last[:, place] > 0),
                column,
                "counts a state that nobody can reach",
            )
        people, column = first.sum(axis=1), next(iter(end.values()))
        others, uncounted = people - np.nansum(last, axis=1), np.isnan(last) & possible
        table.require(
            people > 0, next(iter(start.values())), "is in a row with nobody at the start"
        )
        table.require(
            (others == 0) | ((others > 0) & uncounted.any(axis=1)),
            column,
            "is in a row whose counts at the end do not fit the number at the start",
        )
        rows = []
        for row in range(len(table)):
            for place in np.flatnonzero(possible[row] & ~uncounted[row]).tolist():
                rows.append(
                    (row, self._states[place], last[row, place], np.eye(len(self._states))[place])
                )
            rows += [(row, "the others", others[row], 1.0 * uncounted[row])] * bool(
                uncounted[row].any()
            )
        row_of, names, seen, members = map(np.array, zip(*rows, strict=True))
        self._data |= {
            "start": first / people[:, None],
            "row_of": row_of,
            "members": members,
            "seen": seen,
        }
        self._counts = {
            "row": table.rows[row_of],
            "state": names,
            "people": people[row_of],
            "seen": seen,
        }

    def describe(self) -> list[str]:
        moves = (
            f"  {name}: {', '.join(' -> '.join(move) for move in own)}"
            for name, own in self._moves.items()
        )
        priors = zip(self._labels, self._data["prior_mean"], self._data["prior_sd"], strict=True)
        return [
            "counts at the end ~ Multinomial(shares at the start . exp(rates * time))",
            f"{len(self._data['time'])} cohorts. {self._unit.sentence}",
            *moves,
            "Priors, as median and interval:",
            *(f"  {label}: {describe_log_normal(mean, sd)}" for label, mean, sd in priors),
        ]

    def _spec(self) -> ModelSpec:
        coords = {"parameter": self._labels, "count": range(len(self._data["seen"]))}
        return ModelSpec(
            _define,
            (),
            self._data,
            coords,
            start={"log_rate": self._data["prior_mean"]},
            target_accept=0.95,
            outline={
                "log_rate": (("parameter",), self._data["prior_mean"]),
                "rate": (("parameter",), np.exp(self._data["prior_mean"])),
                "predicted": (("count",), self._shares(self._data["prior_mean"])),
            },
        )

    def _spec_by_row(self) -> ModelSpec:
        spec = self._spec()
        counts, count_of = counts_by_cohort(
            *(self._counts[key] for key in ("row", "state", "seen"))
        )
        data = {"counts": counts.values, "size": counts.values.sum(axis=1), "count_of": count_of}
        return replace(
            spec,
            define=_define_by_cohort,
            data={**spec.data, **data},
            coords={**spec.coords, **{str(dim): counts[dim].values for dim in counts.dims}},
        )

    def _sample(self, settings: Sampling) -> MultiStateFit:
        posterior, statistics = sample(self._spec(), settings)
        notes, unidentified = self._identification(
            posterior["log_rate"].values.reshape(-1, len(self._labels))
        )
        about = self._about(settings) | {
            "kind": "multi_state",
            "headline": ["rate"],
            "sampled": ["log_rate"],
            "data_hash": stable_hash("multi_state", *self._data.values()),
            "prior": self.prior.model_dump(),
            "log_priors": np.column_stack(
                [self._data["prior_mean"], self._data["prior_sd"]]
            ).tolist(),
            "rates": self._rates,
            "moves": self._moves,
            "unit": self._unit.name,
            "follow_up": asdict(self._unit),
            "notes": {"rate": notes},
            "warnings": [
                f"The data do not identify {quoted_list(unidentified)}, so the vague prior decides. "
                "Give an informative one, or share more rates."
            ]
            * bool(unidentified),
        }
        counts = xr.Dataset({name: ("count", own) for name, own in self._counts.items()})
        return MultiStateFit(
            {"posterior": posterior, "sample_stats": statistics, "observed_data": counts}, about
        )

    def _shares(self, log_rate: np.ndarray) -> np.ndarray:
        data, size = self._data, len(self._states)
        intensity = (np.exp(log_rate)[data["parameter_of"]] * data["time"][:, None]) @ data[
            "generators"
        ]
        final = np.einsum(
            "ri,rij->rj", data["start"], linalg.expm(intensity.reshape(-1, size, size))
        )
        return (final[data["row_of"]] * data["members"]).sum(axis=1)

    def _identification(self, logs: np.ndarray) -> tuple[dict[str, str], list[str]]:
        """From Fisher's information at the posterior median, with the vague priors left out."""
        centre, sds = np.median(logs, axis=0), self._data["prior_sd"]
        slopes = np.array(
            [
                (self._shares(centre + step) - self._shares(centre - step)) / 2e-4
                for step in 1e-4 * np.eye(len(centre))
            ]
        )
        information = (
            slopes * (self._counts["people"] / np.maximum(self._shares(centre), 1e-300)) @ slopes.T
        )
        alone, helped = (
            np.diag(np.linalg.inv(information + np.diag(1e-6 + own))) > _UNIDENTIFIED**2
            for own in (np.zeros(len(sds)), self._informed / sds**2)
        )
        notes, lost = {}, helped & ~self._informed
        for place, label in enumerate(self._labels):
            if lost[place]:
                notes[label] = "The data do not identify it: the vague prior decides."
            elif logs[:, place].std() > _UNMOVED * sds[place]:
                notes[label] = "The prior drives it."
            elif alone[place]:
                notes[label] = "It is identified only with the informative priors."
        return notes, [label for label, own in zip(self._labels, lost, strict=True) if own]


def _read_moves(transitions: Mapping[str, Any]) -> dict[str, list[Move]]:
    if not isinstance(transitions, Mapping) or not transitions:
        raise InputError("transitions takes each rate's (from, to), by name.")
    found = {}
    for name, stated in transitions.items():
        given = stated if isinstance(stated, list | tuple) else ()
        moves = [
            tuple(own) for own in ([given] if all(isinstance(own, str) for own in given) else given)
        ]
        if (
            not moves
            or any(len(set(own)) != 2 or len(own) != 2 for own in moves)
            or len(set(moves)) < len(moves)
        ):
            raise InputError(
                f"The rate {name!r} needs (from, to), two different states, or a list of them."
            )
        if name in _RESERVED or ";" in name:
            raise InputError(f"A rate's name cannot hold ';', or be {quoted_list(_RESERVED)}.")
        found[name] = moves
    return found
