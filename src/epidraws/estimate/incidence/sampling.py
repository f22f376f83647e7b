"""From an incidence model's draws under one prior to its fit, checked on the user's rows."""

from dataclasses import replace

import numpy as np
import xarray as xr

from epidraws.core.records import Notes
from epidraws.data.follow_up import FollowUp
from epidraws.estimate.incidence.checks import (
    overdispersion_warnings,
    prior_conflict_warnings,
    prior_driven_notes,
    replicate_data,
    summary_notes,
)
from epidraws.estimate.incidence.design import Design
from epidraws.estimate.incidence.fit import IncidenceFit
from epidraws.estimate.incidence.likelihood import (
    RateDraws,
    deviance_lost_by_summing,
    log_likelihood_by_row,
    plug_in_deviance,
    poisson_constant,
)
from epidraws.estimate.incidence.predictive import crude_curves, predicted_totals
from epidraws.estimate.incidence.prior_terms import RateTerms, group_log_rates
from epidraws.estimate.incidence.record import IncidenceRecord
from epidraws.estimate.incidence.spec import leaves_out_constant
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.rows import ScoredRows
from epidraws.inference.sampler import Sampled, Sampling
from epidraws.inference.seeds import seed_for_model, stable_hash
from epidraws.inference.spec import ModelSpec

# A fit keeps this many draws of the prior, for its plot.
_KEPT_PRIOR_DRAWS = 2000


def as_fit(
    design: Design,
    terms: RateTerms,
    spec: ModelSpec,
    sampled: Sampled,
    settings: Sampling,
    record: IncidenceRecord,
) -> IncidenceFit:
    """The cells' posterior under one prior, as a fit with its checks, notes and warnings."""
    posterior, statistics = sampled
    posterior = posterior.rename(rate=record.sampled_name)
    record = replace(record, sampled=list(map(str, posterior)))
    model_rng = np.random.default_rng(seed_for_model(spec, settings.seed))
    posterior = _with_derived_draws(design, posterior, model_rng)
    draws = RateDraws.of(posterior, record.sampled_name)

    rows, cells, labels = design.exposure, design.cells, design.groups.labels
    rng = np.random.default_rng(settings.record().seed)
    checks = replicate_data(rows, cells, labels, draws, rng)
    prior = prior_rates(design, terms, _KEPT_PRIOR_DRAWS, rng).rename(record.sampled_name)
    datasets = {
        "posterior": posterior,
        "sample_stats": _with_deviances_of_rows(design, statistics, draws),
        "observed_data": design.totals.as_dataset(labels),
        "prior": prior.expand_dims("chain").to_dataset(),
        "checks": checks,
        **predicted_totals(design, terms, draws, model_rng),
        **crude_curves(design),
        **_top_level_log_prior(posterior, terms),
    }
    warnings = prior_conflict_warnings(design.totals.events, checks)
    if len(rows.time) > len(labels):
        warnings += overdispersion_warnings(checks, design.likelihood)
    notes = {**record.notes, **_notes_on_rates(design, record, draws)}
    fit = IncidenceFit(datasets, replace(record, warnings=warnings, notes=notes))

    # The rows may be people's, so the fit holds them only in memory.
    observed = xr.DataArray(rows.events.fewest.astype(int), {"row": rows.table.rows}, name="count")
    fit._rows_in_memory = ScoredRows(
        observed, lambda positions: log_likelihood_by_row(rows, cells, draws.take(positions))
    )
    fit._cells_in_memory = cells
    return fit


def prior_rates(
    design: Design, terms: RateTerms, draws: int, rng: np.random.Generator
) -> xr.DataArray:
    """Forward draws of the groups' own rates, as (draw, group)."""
    data = terms.data
    beta = rng.normal(data["prior_mean"], data["prior_sd"], (draws, len(terms)))
    rates = np.exp(group_log_rates(beta, data, terms.construction, np))
    labels = {"group": design.groups.labels}
    return xr.DataArray(rates, labels, ("draw", "group"), name=design.measure)


def data_hash(rows: FollowUp) -> str:
    """A hash of the rows that depends neither on their order nor on rounding in their times."""
    events, time = rows.events, rows.time.astype(np.float32)
    order = np.lexsort((events.most, events.fewest, time))
    upper_limits = [events.most[order]] if events.is_suppressed.any() else []
    return stable_hash("incidence", events.fewest[order], time[order], *upper_limits)


def _with_derived_draws(
    design: Design, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """With the covariates' coefficients by name, and the effect of a new level of each random term.

    An average keeps these even where its models' priors give `beta` different terms.
    """
    if names := design.covariates.terms:
        last_terms = posterior["beta"][..., -len(names) :].rename(term="covariate")
        posterior = posterior.assign(coefficient=last_terms.assign_coords(covariate=names))
    if design.random.terms:
        sd = posterior["random_sd"]
        posterior = posterior.assign(new_effect=sd * rng.normal(size=sd.shape))
    return posterior


def _with_deviances_of_rows(design: Design, statistics: xr.Dataset, draws: RateDraws) -> xr.Dataset:
    """Deviances are those of the user's rows, so that models which sum them differently compare."""
    cells = design.cells
    lost = deviance_lost_by_summing(design.exposure, cells)
    deviance = statistics["deviance"] + lost
    if leaves_out_constant(design):
        deviance -= 2 * poisson_constant(cells.events, cells.time)
    plug_in = (plug_in_deviance(cells, draws) + lost).reshape(deviance.shape)
    return statistics.assign(deviance=deviance, plug_in_deviance=deviance.copy(data=plug_in))


def _top_level_log_prior(posterior: xr.Dataset, terms: RateTerms) -> dict[str, xr.Dataset]:
    data, spreads = terms.data, terms.spreads
    parts = [normal_log_prior(posterior["beta"], data["prior_mean"], data["prior_sd"])]
    scales = {
        "overdispersion": 1.0,
        "smooth_sd": spreads.smooth_scale,
        "random_sd": spreads.random_scale,
    }
    for name, scale in scales.items():
        if name in posterior:
            parts.append(normal_log_prior(posterior[name], sd=scale))
    return log_prior_group(*parts)


def _notes_on_rates(design: Design, record: IncidenceRecord, draws: RateDraws) -> Notes:
    events, labels = design.totals.events, design.groups.labels
    assert isinstance(record.prior, dict) and record.reference is not None
    # With smooth or random terms, a group's events do not say how precise the data leave its rate.
    can_judge_prior = record.prior["kind"] != "vague" and not design.cells.has_spreads
    prior_driven = prior_driven_notes(events, draws.rate, can_judge_prior)
    held_at = design.covariates.reference_sentence
    notes = summary_notes(labels, events, prior_driven, record.reference, held_at)
    if record.standardisation is None:
        return notes
    sentence = record.standardisation.sentence
    if empty := int((events.most == 0).sum()):
        sentence += f" The prior drives {empty} of the rates that go into these, with no events."
    return {**notes, "standardised_rate": {"": sentence}}
