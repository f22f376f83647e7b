"""What a fit says of itself, which is saved with it."""

from dataclasses import dataclass, field
from typing import Any

from epidraws.core.records import ResultRecord
from epidraws.core.versions import package_versions
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.groups import Groups


@dataclass(frozen=True)
class SamplerRecord:
    """The arguments of `Estimator.fit` that decide the draws, with the seed that was used."""

    draws: int
    chains: int
    warmup: int
    thin: int
    seed: int | None  # That of another sampler's draws is not known.
    target_accept: float | None


@dataclass(frozen=True, kw_only=True)
class FitRecord(ResultRecord):
    """What every fit records. An estimator whose fit needs more adds fields in a subclass.

    Attributes:
        sampling: The sampler's settings.
        prior: The prior's settings, as plain values. An average has a list of its models'.
        data_hash: A hash of the data, by which fits can be told to be of the same data.
        versions: Those of the packages that made it.
        converged: The verdict of its diagnostics. It is None until `with_verdict` gives it.
        grouping: The groups that the dimension `group` runs over, if the fit has one.
        reference: The position of the group that ratios are to, if there is one.
        held_at: The value of each covariate at which the main quantity is reported.
        at: Any other values, by column, at which the user has asked for it.
        unit: The name of the unit of follow-up, or "" for a model with no follow-up.
        follow_up: What is known of that unit. The first release did not record it.
        sampled: The variables that are diagnosed, where the posterior also holds derived ones.
        faults: Reasons to doubt the draws that the sampler knows of and the chains cannot show.
        effective_draws: The effective sample size of draws that were resampled by IMIS.
        models: The names of the models in an average. It is None for a single model.
        weights: The rule that weighted them: "pD", "pV" or "loo".
        has_uniform_prior: True if a top-level prior is uniform, which power-scaling cannot see.
    """

    sampling: SamplerRecord
    prior: dict[str, Any] | list[Any]
    data_hash: str
    versions: dict[str, str] = field(default_factory=package_versions)
    converged: bool | None = None
    grouping: Groups | None = None
    reference: int | None = None
    held_at: dict[str, str] = field(default_factory=dict)
    at: dict[str, Any] | None = None
    unit: str = ""
    follow_up: FollowUpUnit | None = None
    sampled: list[str] | None = None
    faults: list[str] = field(default_factory=list)
    effective_draws: float | None = None
    models: list[str] | None = None
    weights: str | None = None
    has_uniform_prior: bool | None = None
