"""What an incidence model says of itself, and what a summary of its fit shows."""

import math

from epidraws.core.errors import InputError
from epidraws.data.reader import describe_reading
from epidraws.estimate.incidence.design import Design
from epidraws.estimate.incidence.prior_terms import RateTerms

# A summary has each level's rates if they are no more than this, and otherwise only its ratio.
_MOST_SUMMARISED_RATES = 1000
_FEW_LEVELS = 5


def describe_data(design: Design, events_column: str) -> list[str]:
    """The formula, in the names of the user's columns, and how the table was read."""
    rows, unit = design.rows, design.unit
    family = "Poisson" if design.likelihood == "poisson" else "NegativeBinomial"
    by_group = f"[{', '.join(design.groups.levels)}]" if design.groups.levels else ""
    factors = [unit.name if design.measure == "rate" else "expected", design.measure + by_group]
    factors += [f"ratio^({term})" for term in design.covariates.terms]
    if design.smooth:
        factors += [f"smooth{by_group}({name})" for name in design.smooth.smooths.names]
    factors += [f"ratio[{term.column}]" for term in design.random.terms]

    events = f"{rows.events.fewest.sum():,.0f}"
    if rows.events.is_suppressed.any():
        events += f" to {rows.events.most.sum():,.0f}"
    lines = [
        f"{events_column} ~ {family}({' * '.join(factors)})",
        f"{len(rows.time):,} rows, {events} events, "
        f"{rows.time.sum():,.9g} of {unit.name}. {design.covariates.reference_sentence}".strip(),
    ]
    if design.totals.expected is None:
        lines.append(unit.sentence)
    else:
        lines.append(f"The reference rates expect {design.totals.expected.sum():,.6g} events.")
    if design.left_out:
        lines.append(design.left_out.sentence(unit.name))
    return [*lines, *design.remarks, *describe_reading(rows.table)]


def describe_prior(design: Design, terms: RateTerms) -> list[str]:
    """A line for each of its terms."""
    lines, spreads = terms.describe(), terms.spreads
    if design.measure != "rate":
        lines.append("each of those rates is an SMR")
    if design.smooth:
        margins = design.smooth.smooths.margins
        references = ", ".join(f"{margin.column} = {margin.reference:.6g}" for margin in margins)
        lines += [
            f"those rates and ratios are at {references}",
            f"a smooth term's log ratio across its range: Normal(0, sd {spreads.line_sd:g})",
            f"smooth_sd (its bends, on the log scale): HalfNormal({spreads.smooth_scale:g})",
        ]
    for term in design.random.terms:
        lines.append(
            f"random_sd (of the log ratios of {len(term.levels):,} levels of {term.column}): "
            f"HalfNormal({spreads.random_scale:g})"
        )
    if design.likelihood != "poisson":
        lines.append("overdispersion (coefficient of variation of rows' rates): HalfNormal(1)")
    return [f"  {line}" for line in lines]


def headline(design: Design, is_standardised: bool) -> list[str]:
    """The quantities that a summary shows."""
    measure = design.measure
    quantities = [measure]
    if is_standardised:
        quantities.append("standardised_rate")
    if len(design.groups) > 1:
        quantities.append("rate_ratio")
    if design.covariates.terms:
        quantities.append("covariate_ratio")
    if design.smooth:
        quantities.append("smooth_sd")
    if design.random.terms:
        quantities.append("random_sd")
    margins = design.smooth.smooths.margins if design.smooth else []
    rates = len(design.groups) * math.prod(len(margin.reported_at) for margin in margins)
    for term in design.random.terms:
        is_short = rates * len(term.levels) <= _MOST_SUMMARISED_RATES
        quantities.append(f"{term.column}_{measure if is_short else 'ratio'}")
        quantities.append(f"new_{term.column}_{measure}")
    if design.likelihood != "poisson":
        quantities.append("overdispersion")
    return quantities


def notes_on_spreads(design: Design) -> dict[str, dict[str, str]]:
    """By quantity and stratum, for a random term that has too few levels to show its sd."""
    few = [term for term in design.random.terms if len(term.levels) < _FEW_LEVELS]
    notes = {term.column: f"Few levels ({len(term.levels)}): the prior drives it." for term in few}
    return {"random_sd": notes} if notes else {}


def require_free_names(design: Design) -> None:
    """Refuse a column whose name a fit with smooth or random terms needs for something else."""
    columns = [*design.groups.levels, *(term.column for term in design.random.terms)]
    columns += design.smooth.smooths.columns if design.smooth else []
    taken = {"group", "term", "covariate", "smooth", "spline", "random", "level"}
    for column in columns[len(design.groups.levels) :]:
        if column in {*taken, "rate", "reference", "standardised"} or columns.count(column) > 1:
            raise InputError(
                f"The column {column!r} is in the model twice, or has the name of a part of the "
                "results. Name it once, or rename it."
            )
