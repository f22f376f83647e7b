"""How each fit was made, in the words of a paper's methods. Each phrase is read from the fit."""

from collections.abc import Callable
from typing import Any

from epidraws.inference.fit import Fit
from epidraws.inference.shortcuts import HMC, QUADRATURE
from epidraws.report.references import Citations
from epidraws.report.wording import Wording, counted, listed

# On the log scale. A narrower prior is informative, whatever its class is called.
_LEAST_VAGUE_SD = 5
_DISTRIBUTIONS = {
    "weibull": "Weibull",
    "gompertz": "Gompertz",
    "lognormal": "log-normal",
    "loglogistic": "log-logistic",
    "gengamma": "generalised gamma",
    "spline": "Royston-Parmar spline",
}


def describe_model(fit: Any, wording: Wording, cite: Citations) -> str:
    """What follows "was estimated by". A kind of fit that is not listed here is named only."""
    describe = _BY_KIND.get(fit.kind)
    if describe is None:
        return f"a Bayesian {wording.words(fit.kind)} model"
    phrase = describe(fit, wording, cite)
    if isinstance(fit, Fit) and fit.kind != "survival" and (models := fit._record.models):
        phrase += f", averaged over {len(models):,} models {_by_weights(fit._record.weights, cite)}"
    return phrase


def describe_sampler(fit: Fit, cite: Citations) -> str:
    """What follows "Posterior draws were made by", or "" for another sampler's draws."""
    if fit.kind == "imported":
        return ""
    settings = fit._record.sampling
    in_all = f"{settings.chains * settings.draws:,} draws"
    seed = f"seed {settings.seed}"
    if fit.kind == "calibration":
        runs = f"{counted(settings.chains, 'run')} of {settings.draws:,} draws"
        return f"sequential Monte Carlo {cite('smc')} ({runs}; {seed})"
    if fit._record.effective_draws is not None:
        return f"incremental mixture importance sampling {cite('imis')} ({in_all}; {seed})"
    if fit.kind == "survival" and fit._has_independent_draws:
        bootstrap = f"the weighted likelihood bootstrap {cite('weighted_bootstrap')}"
        return f"{bootstrap}, which keeps the endpoints correlated ({in_all}; {seed})"

    shortcuts = {chains.shortcut for chains in fit.diagnose().chains.values()}
    routes = []
    if QUADRATURE in shortcuts:
        routes.append(f"numerical integration, which gives independent draws ({in_all}; {seed})")
    samplers = []
    if HMC in shortcuts:
        samplers.append(f"Hamiltonian Monte Carlo {cite('hmc')}")
    if None in shortcuts:
        samplers.append(f"the No-U-Turn sampler {cite('nuts')}")
    if samplers:
        chains = f"{counted(settings.chains, 'chain')} of {settings.draws:,} draws"
        thinned = f", thinned by {settings.thin}" if settings.thin > 1 else ""
        run = f"{chains}{thinned}, after {settings.warmup:,} steps of warm-up; {seed}"
        routes.append(f"{' or '.join(samplers)} ({run})")
    return ", or by ".join(routes)


def _by_weights(rule: str | None, cite: Citations) -> str:
    if rule in ("pD", "pV"):
        return (
            f"with weights from the deviance information criterion (penalty {rule}) {cite('dic')}"
        )
    return "with leave-one-out weights" if rule == "loo" else "with stated weights"


def _incidence(fit: Any, wording: Wording, cite: Citations) -> str:
    record = fit._record
    family = "negative binomial" if "overdispersion" in fit.quantities else "Poisson"
    terms = []
    if by := list(record.grouping.levels):
        terms.append(f"a rate for each {listed(map(wording.words, by))}")
    if record.covariates:
        terms.append(f"covariates ({', '.join(map(wording.words, record.covariates))})")
    if record.smooths:
        along = listed(map(wording.words, record.smooths.columns))
        terms.append(f"penalised splines {cite('p_splines')} in {along}")
    if record.random:
        columns = [wording.words(term.column) for term in record.random]
        terms.append(f"normal random effects for {listed(columns)}")
    if record.measure != "rate":
        terms.append("expected events from reference rates as the offset")
    priors = "vague priors" if has_vague_prior(fit) else "informative priors"
    if not terms:
        return f"Bayesian {family} regression, with {priors}"
    return f"Bayesian {family} regression, with {', '.join(terms)}, and {priors}"


def has_vague_prior(fit: Fit) -> bool:
    """Whether it is a fit of incidence, and nothing was stated of its rates."""
    prior = fit._record.prior
    priors = prior if isinstance(prior, list) else [prior]
    return fit.kind == "incidence" and all(
        one.get("kind") == "vague" and one["sd"] >= _LEAST_VAGUE_SD for one in priors
    )


def _meta_analysis(fit: Any, wording: Wording, cite: Citations) -> str:
    record = fit._record
    model = "Poisson and log-normal" if record.measure == "rate" else "binomial and logit-normal"
    phrase = f"Bayesian random-effects meta-analysis ({model}) {cite('exact_likelihood')}"
    if by := list(record.grouping.levels):
        phrase += f", pooled separately by {listed(map(wording.words, by))}"
    if "covariate_ratio" in fit.quantities:
        phrase += ", with study-level covariates"
    if "sensitivity" in fit.quantities:
        phrase += ", corrected for the test's sensitivity and specificity"
    return phrase


def _network(fit: Any, wording: Wording, cite: Citations) -> str:
    effects = "random-effects " if fit._is_random else "fixed-effect "
    phrase = f"Bayesian {'' if fit._record.models else effects}network meta-analysis"
    phrase += f" {cite('network')}"
    if "covariate_effect" in fit.quantities:
        phrase += ", with study-level covariates"
    if "node_splits" in fit.groups:
        phrase += ", with node-splitting as a check of consistency"
    return phrase


def _survival(fit: Any, wording: Wording, cite: Citations) -> str:
    fitted = list(dict.fromkeys(fit._extra_tables()["weights"]["distribution"]))
    names = ", ".join(_DISTRIBUTIONS.get(name, name) for name in fitted)
    phrase = f"Bayesian parametric survival analysis ({names}) {cite('flexsurv')}"
    if "spline" in fitted:
        phrase += f" {cite('royston_parmar')}"
    if len(fitted) > 1:
        phrase += f", with the curves averaged {_by_weights(fit._record.weights, cite)}"
    if "background_rate" in fit.quantities:
        role = "added to" if fit._record.background == "excess" else "as a floor to"
        phrase += f", and with the population's mortality {role} the hazard"
    return phrase


def _surface(fit: Any, wording: Wording, cite: Citations) -> str:
    over = "age" if fit.kind == "steady_surface" else "age and calendar year"
    phrase = (
        f"a Bayesian Markov model of the disease, whose log transition rates were B-splines in "
        f"{over} {cite('li')}"
    )
    if "cross_validation" in fit.groups:
        phrase += ", with their penalty chosen by cross-validation"
    return phrase + (", and with areas pooled" if fit._record.pools else "")


def _cox(fit: Any, wording: Wording, cite: Citations) -> str:
    if "coefficient" not in fit.quantities:
        return "comparing predicted with observed risks"
    return f"Cox regression {cite('cox')}, with draws from the normal approximation"


_BY_KIND: dict[str, Callable[[Any, Wording, Citations], str]] = {
    "incidence": _incidence,
    "meta_analysis": _meta_analysis,
    "network": _network,
    "survival": _survival,
    "surface": _surface,
    "steady_surface": _surface,
    "validation": _cox,
    "trend": lambda *_: "Bayesian multinomial logistic regression on calendar year",
    "multi_state": lambda *_: "a Bayesian continuous-time Markov model of cohorts' counts",
    "multi_state_visits": lambda _fit, _wording, cite: (
        f"a Bayesian continuous-time Markov model of panel data {cite('panel')}"
    ),
    "calibration": lambda *_: "Bayesian calibration of the model to its targets",
    "imported": lambda *_: "a model that was fitted outside epidraws, whose draws were imported",
}
