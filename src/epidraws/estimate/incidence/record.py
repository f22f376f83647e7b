"""What a fit of rates records, which is all that it needs to report them."""

from dataclasses import dataclass

from epidraws.data.covariates import Contrast
from epidraws.estimate.incidence.random_effects import RandomTerm
from epidraws.estimate.incidence.smooths import Smooths
from epidraws.estimate.incidence.standardisation import Standardisation
from epidraws.estimate.incidence.time_scales import LeftOut
from epidraws.inference.record import FitRecord


@dataclass(frozen=True, kw_only=True)
class IncidenceRecord(FitRecord):
    """What a fit of rates records, beside what every fit does. None stands for a part it lacks.

    Attributes:
        covariates: The covariates' terms, whose coefficients are the last of `beta`.
        contrasts: How each covariate gives its terms.
        measure: "rate"; or "smr", if there are reference rates.
        smooths, random: Its smooth terms and its random terms.
        standardisation: How its rates are standardised.
        left_out: The follow-up outside its bands.
    """

    covariates: list[str]
    contrasts: list[Contrast] | None = None
    measure: str = "rate"
    smooths: Smooths | None = None
    random: list[RandomTerm] | None = None
    standardisation: Standardisation | None = None
    left_out: LeftOut | None = None

    @property
    def sampled_name(self) -> str:
        """That of the groups' own rates. With a smooth term, they hold at its reference alone."""
        return f"reference_{self.measure}" if self.smooths else self.measure
