"""The commands that fit one model to one table."""

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from epidraws.cli.exit_status import finish_with_results
from epidraws.cli.options import (
    READING_OPTIONS,
    SAMPLING_OPTIONS,
    At,
    By,
    Covariate,
    File,
    Out,
    TimeUnit,
    labels_by_name,
    options_with_values,
    read_file,
    sampling_settings,
    values_by_column,
    with_options,
)
from epidraws.core.errors import InputError

if TYPE_CHECKING:
    from epidraws.inference.estimator import Estimator, FitType
    from epidraws.inference.fit import Fit

# With no --seed, a command still gives the same draws each time.
_DEFAULT_SEED = 1
_POOLED_PRIOR_OPTIONS = ("centre", "centre_sd", "heterogeneity", "scale")


@with_options(SAMPLING_OPTIONS, READING_OPTIONS)
def incidence(
    context: typer.Context,
    file: File,
    events: Annotated[str, Option(help="The column of event counts, or of yes and no.")],
    out: Out,
    time: Annotated[str | None, Option(help="The column of follow-up.")] = None,
    by: By = None,
    covariate: Covariate = None,
    reference: Annotated[str | None, Option(help="The reference group: 'female; 40-44'.")] = None,
    entry: Annotated[str | None, Option(help="In place of --time: date or age at entry.")] = None,
    exit: Annotated[str | None, Option(help="In place of --time: date or age at exit.")] = None,
    birth: Annotated[str | None, Option(help="With dates and --age-bands: date of birth.")] = None,
    age_bands: Annotated[
        str | None, Option(help="With --entry: '15-29,30-44,45+', or their first ages: 15,30,45.")
    ] = None,
    year_bands: Annotated[
        str | None, Option(help="The same for calendar time: 2005,2010,2015.")
    ] = None,
    likelihood: Annotated[str, Option(help="poisson or negative_binomial.")] = "poisson",
    time_unit: TimeUnit = None,
    event_value: Annotated[
        list[str] | None,
        Option(help="If --events is a status: the value that counts as an event. Repeat for more."),
    ] = None,
    smooth: Annotated[
        list[str] | None, Option(help="A column with a smooth effect; or a surface, as age:year.")
    ] = None,
    random: Annotated[
        list[str] | None, Option(help="A column with random effects; nested, as region/area.")
    ] = None,
    at: At = None,
    age: Annotated[str | None, Option(help="With --time: the column of ages.")] = None,
    year: Annotated[str | None, Option(help="With --time: the column of years.")] = None,
    standard: Annotated[
        str | None, Option(help="Standardise to who, segi, europe_2013, europe_1976 or us_2000.")
    ] = None,
    reference_rates: Annotated[
        Path | None, Option(help="For SMRs: a file of rates that life-table reads or writes.")
    ] = None,
    **_: object,
) -> None:
    """Fit incidence rates to one table."""
    from epidraws.estimate.incidence.estimator import Incidence

    estimator = Incidence(
        read_file(context, file),
        events=events,
        event_value=event_value or None,
        time=time,
        time_unit=time_unit,
        by=by or (),
        covariates=covariate or (),
        reference=reference,
        entry=entry,
        exit=exit,
        birth=birth,
        age_bands=_bands(age_bands),
        year_bands=_bands(year_bands),
        smooth=smooth or (),
        random=random or (),
        age=age,
        year=year,
        standard=standard,
        reference_rates=reference_rates,
        likelihood=likelihood,
    )
    if left_out := estimator._design.left_out:
        print(left_out.sentence(estimator._design.unit.name))
    fit_and_report(estimator, context, f"Incidence of {events}", file, out)


def _bands(written: str | None) -> list[str] | list[float] | None:
    """Labels; or edges, if they are numbers such as 40,50,60, whose last band is then open."""
    if not written:
        return None
    labels = [label.strip() for label in written.split(",")]
    if not all(re.fullmatch(r"\d+(\.\d+)?|inf", label) for label in labels):
        return labels
    edges = [float(label) for label in labels]
    are_single_years = all(high == low + 1 for low, high in pairwise(sorted(edges)))
    if are_single_years:
        return labels
    return edges if math.isinf(edges[-1]) else [*edges, math.inf]


@with_options(SAMPLING_OPTIONS, READING_OPTIONS)
def pool(
    context: typer.Context,
    file: File,
    events: Annotated[str, Option("--events", "--cases", help="The column of cases or events.")],
    out: Out,
    total: Annotated[str | None, Option(help="The column of sample sizes.")] = None,
    time: Annotated[str | None, Option(help="In place of --total: follow-up, for a rate.")] = None,
    study: Annotated[str | None, Option(help="The column of study names.")] = None,
    by: By = None,
    covariate: Covariate = None,
    centre: Annotated[
        list[float] | None, Option(help="The prior's centre, as a proportion.")
    ] = None,
    centre_sd: Annotated[list[float] | None, Option(help="Its sd on the logit scale.")] = None,
    heterogeneity: Annotated[
        list[str] | None, Option(help="half_normal, uniform or half_cauchy.")
    ] = None,
    scale: Annotated[list[float] | None, Option(help="The scale of that prior.")] = None,
    weights: Annotated[str, Option(help="For a grid of priors: pD, pV or loo.")] = "pD",
    time_unit: TimeUnit = None,
    sensitivity: Annotated[
        list[str] | None,
        Option(help="0.9, or 0.9,0.8,0.95 with its interval; or by --test: A=0.9."),
    ] = None,
    specificity: Annotated[list[str] | None, Option(help="The same for specificity.")] = None,
    test: Annotated[str | None, Option(help="The column that names each study's test.")] = None,
    **_: object,
) -> None:
    """Pool a prevalence, or a rate, across studies.

    Repeat --centre, --centre-sd, --heterogeneity or --scale to average over a grid of priors.
    """
    from epidraws.estimate.meta_analysis.estimator import MetaAnalysis
    from epidraws.inference.priors import Pooled

    estimator = MetaAnalysis(
        read_file(context, file, apart=by or ()),
        events=events,
        total=total,
        time=time,
        time_unit=time_unit,
        study=study,
        by=by or (),
        covariates=covariate or (),
        sensitivity=_accuracy(sensitivity, "--sensitivity"),
        specificity=_accuracy(specificity, "--specificity"),
        test=test,
        prior=Pooled(**options_with_values(context, _POOLED_PRIOR_OPTIONS)),
        weights=weights,
    )
    fit_and_report(estimator, context, f"Meta-analysis of {events}", file, out)


def _accuracy(written: list[str] | None, option: str) -> Any:
    """A share, or an estimate with its interval; or a dictionary of those, by test."""
    by_test = {}
    for choice in written or ():
        test, _, figures = choice.rpartition("=")
        try:
            numbers = tuple(float(figure) for figure in figures.split(","))
        except ValueError:
            raise InputError(f"{option} takes 0.9, or 0.9,0.8,0.95; not {choice!r}.") from None
        by_test[test.strip()] = numbers[0] if len(numbers) == 1 else numbers
    if "" in by_test and len(written or ()) > 1:
        raise InputError(f"Give {option} once, or once for each test, as in ELISA=0.9.")
    return by_test.get("", by_test or None)


@with_options(SAMPLING_OPTIONS, READING_OPTIONS)
def multi_state(
    context: typer.Context,
    file: File,
    person: Annotated[str, Option(help="The column of people's names or numbers.")],
    time: Annotated[str, Option(help="The column of each visit's date or time.")],
    state: Annotated[str, Option(help="The column of the state that it found.")],
    move: Annotated[list[str], Option(help="A move that can happen: FROM:TO. Repeat for more.")],
    out: Out,
    exact: Annotated[
        list[str] | None, Option(help="A state, such as death, whose time of entry is exact.")
    ] = None,
    censored: Annotated[
        list[str] | None, Option(help="A label that means one of several states: 99=1,2,3.")
    ] = None,
    covariate: Annotated[
        list[str] | None, Option(help="A column that acts on every move; or on some: sex=1:2,1:4.")
    ] = None,
    at: At = None,
    age_bands: Annotated[
        str | None, Option(help="Rates by age: '40-59,60+', or the bands' first ages: 40,60.")
    ] = None,
    age: Annotated[str | None, Option(help="With --age-bands: the column of ages.")] = None,
    birth: Annotated[str | None, Option(help="Or that of dates of birth.")] = None,
    time_unit: TimeUnit = None,
    **_: object,
) -> None:
    """Fit transition rates to a table with a row for each visit."""
    from epidraws.estimate.multistate.estimator import MultiState

    moves = [_move(written) for written in move]
    covariates: dict[str, list[str]] = {}
    for written in covariate or ():
        column, _equals_sign, chosen = written.partition("=")
        for acted_on in map(_move, chosen.split(",")) if chosen else moves:
            covariates.setdefault(" to ".join(acted_on), []).append(column)
    possible_states = labels_by_name(censored or (), "--censored takes a label")
    estimator = MultiState(
        read_file(context, file),
        transitions=moves,
        person=person,
        time=time,
        time_unit=time_unit,
        state=state,
        exact=exact or (),
        censored={
            label: [state.strip() for state in ",".join(listed).split(",")]
            for label, listed in possible_states.items()
        },
        covariates=covariates,
        age_bands=_bands(age_bands),
        age=age,
        birth=birth,
    )
    fit_and_report(estimator, context, f"Transitions of {state}", file, out)


def _move(written: str) -> tuple[str, str]:
    if written.count(":") != 1:
        raise InputError(f"A move is two states with a colon between, as in 1:2, not {written!r}.")
    source, target = written.split(":")
    return source.strip(), target.strip()


def _at_profile(fit: "Fit", profile: dict[str, Any]) -> "Fit":
    from epidraws.estimate.profiles import FitWithProfile

    return fit.at(profile) if profile and isinstance(fit, FitWithProfile) else fit


def fit_and_report(
    estimator: "Estimator[FitType]",
    context: typer.Context,
    title: str,
    file: Path,
    out: Path,
    profile: dict[str, Any] | None = None,
) -> None:
    """Fit the model, and write its results as those of a study with that one fit."""
    from epidraws.core.safe_writes import replacing_folder
    from epidraws.report.results import Results
    from epidraws.report.writers import RESULTS_WRITER

    settings = sampling_settings(context)
    settings.setdefault("seed", _DEFAULT_SEED)
    if profile is None:
        profile = values_by_column(context.params.get("at") or ())
    if profile:  # A stand-in fit shows any fault in it before the sampling.
        _at_profile(estimator._outline(), profile)
    # The folder is opened first, so that one which cannot be used is refused before sampling.
    with replacing_folder(out, RESULTS_WRITER) as staging:
        fit = _at_profile(estimator.fit(**settings), profile)
        results = Results(title, f"From {file.name}.", fits={fit.name: fit})
        results._save_parts(staging)
        results._write_report(staging)
    finish_with_results(results, out)
