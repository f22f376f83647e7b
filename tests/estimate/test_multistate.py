"""`MultiState`, against JAGS, known rates and SciPy's matrix exponential."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.estimate.multistate.model import shares_given_rates
from epidraws.inference.density import Density

from support.environment import ROOT
from support.helpers import assert_mean, assert_sd

QUIET = {"seed": 1, "progress": False}
TRIALS = pd.read_csv(ROOT / "data/gonorrhoea/simulated_trials.csv")
LIVING = ["symptomatic", "asymptomatic", "negative"]
PRIORS = {
    "treated clearance": (12, 8, 18),
    "clearance; screened": (10, 6, 16.7),
    "clearance; unscreened": (0.75, 0.6, 0.94),
    "infection": (0.04, 0.02, 0.08),
    "symptomatic infection": (0.01, 0.005, 0.02),
}


def pid_model(informative=PRIORS, data=TRIALS, **changes):
    settings = {
        "transitions": {
            "causal": [("symptomatic", "PID"), ("asymptomatic", "PID")],
            "background": [(state, "PID") for state in LIVING],
            "treated clearance": ("symptomatic", "negative"),
            "clearance": ("asymptomatic", "negative"),
            "infection": ("negative", "asymptomatic"),
            "symptomatic infection": ("negative", "symptomatic"),
        },
        "start": {state: state for state in LIVING},
        "end": {"PID": "PID"},
        "time": "years",
        "varying": {"background": "trial", "clearance": "arm"},
        "prior": ed.priors.Rates(informative=informative, typical=0.02, sd=1.5),
    }
    return ed.MultiState(data, **settings | changes)


@pytest.fixture(scope="module")
def pid():
    return pid_model().fit(**QUIET)


@pytest.mark.thorough
def test_the_supplements_model_agrees_with_jags(pid, rscript, tmp_path):
    TRIALS.to_csv(tmp_path / "d.csv", index=False)
    printed = rscript(
        """suppressMessages(library(rjags)); load.module("msm", quiet = TRUE)
        d <- read.csv("d.csv", stringsAsFactors = TRUE); first <- as.matrix(d[4:6])
        code <- "model {
          for (k in 1:11) { b[k] ~ dnorm(log(centre[k]), 1 / sd[k]^2); r[k] <- exp(b[k]) }
          for (i in 1:10) {
            other[i] <- r[1 + trial[i]]; pid[i] <- r[1] + other[i]; clear[i] <- r[7 + arm[i]]
            Q[1, 1:4, i] <- c(-r[7] - pid[i], 0, r[7], pid[i])
            Q[2, 1:4, i] <- c(0, -clear[i] - pid[i], clear[i], pid[i])
            Q[3, 1:4, i] <- c(r[11], r[10], -r[11] - r[10] - other[i], other[i])
            Q[4, 1:4, i] <- c(0, 0, 0, 0)
            P[1:4, 1:4, i] <- mexp(Q[, , i] * years[i])
            y[i] ~ dbin(inprod(first[i, ], P[1:3, 4, i]) / n[i], n[i])
          } }"
        data <- list(trial = as.integer(d$trial), arm = as.integer(d$arm), years = d$years,
          y = d$PID, first = first, n = rowSums(first),
          centre = c(rep(0.02, 6), 12, 10, 0.75, 0.04, 0.01),
          sd = c(rep(1.5, 6), log(c(18 / 8, 16.7 / 6, 0.94 / 0.6, 4, 4)) / 3.919928))
        seed <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
        model <- jags.model(textConnection(code), data, seed, quiet = TRUE)
        b <- coda.samples(model, "b", 12000, progress.bar = "none")[[1]]
        cat(colMeans(b), apply(b, 2, sd), effectiveSize(b))""",
        tmp_path,
    )
    mean, sd, effective = np.loadtxt(io.StringIO(printed)).reshape(3, 11)
    assert_mean(pid["log_rate"], mean, rounding=3 * sd / effective**0.5)
    assert_sd(pid["log_rate"], sd, rounding=3 * sd / effective**0.5)


def test_the_known_causal_rate_is_recovered_and_prior_driven_rates_are_marked(pid):
    low, high = np.quantile(pid["causal"], [0.025, 0.975])
    assert low < 0.15 < high < 2.5 * low
    notes = pid.summary().set_index("stratum")["note"]
    assert notes["treated clearance"] == "The prior drives it."
    assert "prior d" not in notes["causal"]


def test_rates_are_recovered_from_full_counts_and_project_like_any_others(rng, tmp_path):
    truth = np.array([[-0.35, 0.3, 0.05], [0.5, -0.7, 0.2], [0, 0, 0]])
    rows = []
    for start in ((5000, 0), (0, 5000)):
        for years in (0.5, 2):
            end_shares = np.array([*start, 0]) / 5000 @ expm(truth * years)
            rows.append((*start, years, *rng.multinomial(5000, end_shares)))
    columns = ["well_0", "ill_0", "years", "well", "ill", "dead"]
    table = pd.DataFrame(rows, columns=columns).astype(float)
    table.loc[0, ["well", "dead"]] = np.nan
    moves = {
        "onset": ("well", "ill"),
        "death": ("well", "dead"),
        "cure": ("ill", "well"),
        "fatality": ("ill", "dead"),
    }
    ed.MultiState(
        table,
        transitions=moves,
        start={"well": "well_0", "ill": "ill_0"},
        end={state: state for state in ("well", "ill", "dead")},
        time="years",
    ).fit(**QUIET).save(tmp_path / "f.nc")
    fit = ed.load(tmp_path / "f.nc")
    logs = np.log(fit["rate"])
    assert (abs(logs.mean("draw") - np.log([0.3, 0.05, 0.5, 0.2])) < 4 * logs.std("draw")).all()
    assert (logs.std("draw") < 0.1).all()
    final = ed.Markov(["well", "ill", "dead"], rates=fit.rates()).project("ill", years=2)["final"]
    np.testing.assert_allclose(final, fit["predicted"][:, -3:], rtol=1e-9)
    assert fit.plot().axes


def test_the_likelihood_and_its_gradient_are_right_from_slow_rates_to_stiff_ones(rng):
    spec = pid_model()._spec()
    density = Density(spec)
    for spread in (0.1, 1, 2.5):
        point = density.start + rng.normal(0, spread, density.size)
        _, gradient, recorded = density.evaluate(point)
        np.testing.assert_allclose(
            density.split(recorded)["predicted"][1], shares_given_rates(spec.data, point), rtol=1e-8
        )
        numeric = [
            (density.evaluate(point + step)[0] - density.evaluate(point - step)[0]) / 2e-4
            for step in 1e-4 * np.eye(11)
        ]
        np.testing.assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-3)


@pytest.mark.filterwarnings("ignore::epidraws.errors.ConvergenceWarning")
def test_rates_that_the_data_cannot_separate_are_warned_of():
    moves = {"one cause": ("negative", "PID"), "another": ("negative", "PID")}
    model = pid_model({}, TRIALS[:2], transitions=moves, start={"negative": "negative"}, varying={})
    with pytest.warns(EpidrawsWarning, match="do not identify 'one cause', 'another'"):
        model.fit(**QUIET)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"data": TRIALS.assign(PID=700)},
            "row 7, column 'PID'.*do not fit the number at the start",
        ),
        ({"varying": {"backgrund": "trial"}}, "Did you mean 'background'"),
        (
            {"informative": {"clearance; screend": (1, 0.5, 2)}},
            "Did you mean 'clearance; screened'",
        ),
        (
            {
                "transitions": {"x": ("PID", "negative")},
                "start": {"negative": "negative"},
                "varying": {},
                "informative": {},
                "data": TRIALS[:2],
            },
            "nobody can reach",
        ),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(ed.InputError, match=message):
        pid_model(**changes)


def test_monthly_rates_warn_in_a_yearly_projection():
    fit = ed.MultiState(
        pd.DataFrame({"well": [500], "ill": [50], "months": [12]}),
        transitions={"onset": ("well", "ill")},
        start={"well": "well"},
        end={"ill": "ill"},
        time="months",
    ).fit(**QUIET)
    with pytest.warns(EpidrawsWarning, match="per unit of 'months'"):
        ed.Markov(["well", "ill"], rates=fit.rates()).project("well", years=1)
