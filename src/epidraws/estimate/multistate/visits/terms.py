"""What each rate depends on: the levels of a column or of age, and covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list
from epidraws.core.bands import Band
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.labels import name_key
from epidraws.data.cells import is_missing
from epidraws.data.covariates import Covariates, ReferenceValues, are_determined
from epidraws.data.factors import Factor
from epidraws.data.lexis import AGE_GROUP
from epidraws.data.table import Table
from epidraws.estimate.multistate.rates import MAX_PARAMETERS, Move, Parameters, read_parameters
from epidraws.inference.priors import Rates

# Columns that act on every rate; or, by the name of a rate, those that act on it.
CovariatesLike = str | Sequence[str] | Mapping[str, str | Sequence[str]]


class Effects(NamedTuple):
    """The log ratios that are estimated. Each is of one covariate's term on one rate.

    Attributes:
        labels: Such as "onset; sex=male".
        values: Of its term, as (row, effect).
        acts_on: 1 for its rate, as (effect, named rate).
    """

    labels: list[str]
    values: np.ndarray
    acts_on: np.ndarray

    @property
    def typical_changes(self) -> np.ndarray:
        """In each one's term: the step between its values if it has two, and otherwise one sd."""
        has_two = np.array([len(np.unique(values)) <= 2 for values in self.values.T], dtype=bool)
        return np.asarray(np.where(has_two, np.ptp(self.values, axis=0), self.values.std(axis=0)))

    def priors(self, prior: Rates) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd of each one's. A vague one is for a typical change in its term."""
        for label in prior.covariates:
            require_choice("covariate in the prior", label, self.labels)
        mean, sd = np.zeros(len(self.labels)), prior.covariate_sd / self.typical_changes
        for label, stated in prior.covariates.items():
            mean[self.labels.index(label)], sd[self.labels.index(label)] = (
                stated.log_mean,
                stated.sd,
            )
        return mean, sd


@dataclass(frozen=True)
class RateTerms:
    """The terms of the rates. Their rows are the visits at which an interval starts.

    Attributes:
        parameters: A rate that varies by age has its first band's parameter in every row.
        varies_by_age: For each named rate.
        drives: 1 for each move that a named rate drives, as (named rate, move).
        columns_by_rate: The covariates that act on each.
    """

    parameters: Parameters
    age_bands: list[Band]
    varies_by_age: np.ndarray
    drives: np.ndarray
    covariates: Covariates
    columns_by_rate: dict[str, list[str]]
    effects: Effects


class TermArguments(NamedTuple):
    """The arguments of `MultiState` that say what the rates depend on."""

    varying: Mapping[str, str]
    covariates: CovariatesLike
    reference: ReferenceValues
    age_bands: list[Band]


def read_terms(
    rows: Table,
    person_of: np.ndarray,
    duration: np.ndarray,
    moves: Mapping[str, list[Move]],
    states: list[str],
    given: TermArguments,
) -> RateTerms:
    """The terms, from the rows at which these people's intervals of these durations start."""
    varying = dict(given.varying)
    if given.age_bands and AGE_GROUP not in varying.values():
        if len(varying) == len(moves):
            raise InputError(
                f"No rate varies by age. Give {AGE_GROUP!r} to one of them in varying."
            )
        varying = dict.fromkeys(moves, AGE_GROUP) | varying
    by_age = Factor(AGE_GROUP, [str(band) for band in given.age_bands], np.zeros(len(rows), int))
    rows = _carried_forward(rows, [name for name in varying.values() if name in rows], person_of)
    factors = {
        rate: by_age if given.age_bands and column == AGE_GROUP else rows.factor(column).occupied()
        for rate, column in varying.items()
    }
    parameters = read_parameters(list(moves), factors, len(rows))

    columns_by_rate = _columns_by_rate(given.covariates, list(moves))
    columns = list(dict.fromkeys(column for named in columns_by_rate.values() for column in named))
    if both := {name_key(name) for name in columns} & set(map(name_key, varying.values())):
        raise InputError(
            f"{quoted_list(both)} is in both varying and covariates. Put it in one of them, for "
            "every rate that it acts on."
        )
    for column in given.reference:
        require_choice("covariate in reference", column, columns)
    covariates = Covariates.of(
        _carried_forward(rows, columns, person_of), columns, given.reference, duration
    )
    effects = _effects(covariates, columns_by_rate, parameters)

    # In the order of the cells of a matrix, as `Paths` lists them.
    stated = {move for of_rate in moves.values() for move in of_rate}
    all_moves = [move for move in product(states, states) if move in stated]
    return RateTerms(
        parameters=parameters,
        age_bands=given.age_bands,
        varies_by_age=np.array([factors.get(rate) is by_age for rate in moves]),
        drives=np.array([[move in moves[rate] for move in all_moves] for rate in moves], float),
        covariates=covariates,
        columns_by_rate=columns_by_rate,
        effects=effects,
    )


def _carried_forward(rows: Table, columns: Sequence[str], person_of: np.ndarray) -> Table:
    """A blank is the person's last value, as where only the first visit has any."""
    for column in columns:
        codes, cells = pd.factorize(rows.column(column), use_na_sentinel=False)
        is_blank = np.array([is_missing(cell) for cell in cells])[codes]
        if is_blank.any():
            is_first = np.diff(person_of, prepend=-1) != 0
            rows.require(~(is_blank & is_first), column, "has no value at the person's first visit")
            last_given = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(rows))))
            rows = rows.with_column(column, rows.column(column).array.take(last_given))
    return rows


def _columns_by_rate(stated: CovariatesLike, rates: list[str]) -> dict[str, list[str]]:
    if not isinstance(stated, Mapping):
        return dict.fromkeys(rates, as_name_list(stated))
    for rate in stated:
        require_choice("rate in covariates", rate, rates)
    return {rate: as_name_list(stated.get(rate, ())) for rate in rates}


def _effects(
    covariates: Covariates, columns_by_rate: Mapping[str, list[str]], parameters: Parameters
) -> Effects:
    terms_by_column = {contrast.column: contrast.terms for contrast in covariates.contrasts}
    labels, term_of, rate_of = [], [], []
    for number, (rate, columns) in enumerate(columns_by_rate.items()):
        terms = [term for column in columns for term in terms_by_column[column]]
        places = [covariates.terms.index(term) for term in terms]
        level_of = parameters.parameter_of[:, number]
        if (is_determined := are_determined(covariates.matrix[:, places], level_of)).any():
            raise InputError(
                f"The covariate {terms[is_determined.argmax()]!r} cannot be told apart from the "
                f"other terms of the rate {rate!r}. Leave it out."
            )
        labels += [f"{rate}; {term}" for term in terms]
        term_of += places
        rate_of += [number] * len(terms)
    if len(labels) + len(parameters.labels) > MAX_PARAMETERS:
        raise InputError(f"The limit is {MAX_PARAMETERS} rates and ratios.")
    return Effects(labels, covariates.matrix[:, term_of], np.eye(len(columns_by_rate))[rate_of])
