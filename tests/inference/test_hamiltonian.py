"""The shortcut for rates and trends, against PyMC's density, NUTS and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epidraws as ed
from epidraws.inference import hamiltonian
from epidraws.inference.density import Density

from support.helpers import assert_mean, assert_same_posterior
from support.small_models import MODELS, TABLE

QUIET = {"seed": 1, "progress": False}
COUNTS = {"events": "cases", "time": "total"}
SPREAD_OUT = TABLE.assign(cases=[52, 11, 90, 38, 25, 49])
SHARED_RATE = ed.priors.SharedRate(
    overall_rate=(0.08, 0.05, 0.128), ratios={"male": (1.2, 0.8, 1.8)}, weights="time"
)
LOG_PRODUCT = ed.priors.LogProduct(
    log_population_rate={"mean": -3, "variance": 0.1},
    risk_multiplier={"mean": 0.9, "variance": 0.01},
    ratio_multipliers={"male": {"mean": -0.1, "variance": 0.01}},
)
BY_SEX = {**COUNTS, "by": "sex", "reference": "female"}
FORMS = {
    "poisson": MODELS["incidence"],
    "covariate": MODELS["split by age"],
    "negative binomial": lambda: ed.Incidence(SPREAD_OUT, **BY_SEX, likelihood="negative_binomial"),
    "shared rate": lambda: ed.Incidence(TABLE, **BY_SEX, prior=SHARED_RATE, covariates="year"),
    "log product": lambda: ed.Incidence(TABLE, **BY_SEX, prior=LOG_PRODUCT),
    "trend": MODELS["trend"],
}


@pytest.mark.both_pymcs
@pytest.mark.parametrize("name", FORMS)
def test_the_density_in_numpy_is_pymcs(name, rng):
    spec = FORMS[name]()._spec()
    ours, model = spec.in_numpy(spec), spec.build()
    log_density, gradient = (
        make(mode="FAST_COMPILE") for make in (model.compile_logp, model.compile_dlogp)
    )
    points = ours.start + 0.2 * rng.normal(size=(3, len(ours.start)))
    heights, slopes = ours.with_gradient(points)
    shapes = {name: np.shape(value) for name, value in model.initial_point().items()}
    edges = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1]
    constants = []
    for point, height, slope in zip(points, heights, slopes, strict=True):
        parts = zip(shapes.items(), np.split(point, edges), strict=True)
        values = {name: part.reshape(shape) for (name, shape), part in parts}
        constants.append(log_density(values) - height)
        np.testing.assert_allclose(slope, gradient(values), rtol=1e-7)
    assert np.ptp(constants) < 1e-7


@pytest.mark.parametrize("name", ["poisson", "trend", "negative binomial"])
def test_its_posterior_and_deviance_are_those_of_nuts(name):
    model = FORMS[name]()
    quick, usual = (model.fit(**QUIET, shortcuts=shortcuts) for shortcuts in (True, False))
    assert [fit.chains.shortcut for fit in (quick, usual)] == ["hmc", None]
    assert "Hamiltonian Monte Carlo" in repr(quick.diagnose())
    assert not quick.chains.are_independent
    assert quick.chains.parameters == usual.chains.parameters
    assert list(quick.groups["sample_stats"]) == list(usual.groups["sample_stats"])
    assert_same_posterior(*(np.concatenate(fit.chains.values) for fit in (quick, usual)))
    assert_same_posterior(
        *(fit.groups["sample_stats"]["deviance"].values.ravel() for fit in (quick, usual))
    )


@pytest.mark.parametrize("events", [0, 1, 3, 30])
def test_a_skewed_posterior_has_the_right_tails(events):
    table = pd.DataFrame({"cases": [events], "total": [800]})
    fit = ed.Incidence(table, **COUNTS).fit(**QUIET, draws=3000)
    assert fit.chains.shortcut == "hmc"
    grid = np.linspace(-70, 0, 200_001)
    density = stats.norm.pdf(grid, 0, 10) * stats.poisson.pmf(events, 800 * np.exp(grid))
    below = integrate.cumulative_simpson(density, x=grid, initial=0)
    shares = np.array([0.005, 0.025, 0.5, 0.975, 0.995])
    points = np.interp(shares, below / below[-1], grid)
    assert_mean((np.log(fit["rate"].values)[:, None] < points).astype(float), shares)


class Funnel:
    """Neal's funnel, whose neck no step of one size can enter."""

    start = np.zeros(6)

    def with_gradient(self, points):
        log_variance, effects = points[:, 0], points[:, 1:]
        squares = (effects**2).sum(axis=1) * np.exp(-log_variance)
        by_variance = -log_variance / 9 - 2.5 + squares / 2
        gradient = np.column_stack([by_variance, -effects * np.exp(-log_variance)[:, None]])
        return -(log_variance**2) / 18 - 2.5 * log_variance - squares / 2, gradient


@pytest.mark.parametrize("seed", range(3))
def test_a_posterior_that_is_far_from_normal_is_declined(seed):
    assert hamiltonian.run_hmc(Funnel(), 4, 1000, 1000, None, seed) is None


def test_when_its_check_fails_the_draws_are_those_of_nuts(monkeypatch):
    monkeypatch.setattr(hamiltonian, "_RHAT_LIMIT", 0.9)
    model = FORMS["poisson"]()
    fit = model.fit(**QUIET)
    assert fit.chains.shortcut is None
    np.testing.assert_array_equal(fit["rate"], model.fit(**QUIET, shortcuts=False)["rate"])


def test_the_compiled_negative_binomial_has_the_same_gradient_and_can_be_cached(rng):
    spec = FORMS["negative binomial"]()._spec()
    in_numpy, compiled = spec.in_numpy(spec), Density(spec)
    for log_overdispersion in (-6, -1, 0, 3):
        point = np.r_[in_numpy.start[:-1] + rng.normal(0, 0.2, 2), log_overdispersion]
        _, (slope,) = in_numpy.with_gradient(point[None])
        np.testing.assert_allclose(compiled.evaluate(point).gradient, slope, rtol=1e-7, atol=1e-8)
    (code,) = compiled.compiled.function.overloads.values()
    assert not code.library.has_dynamic_globals


def test_the_command_and_a_study_can_turn_shortcuts_off(cli, tmp_path):
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    command = ["incidence", tmp_path / "table.csv", "--events", "cases", "--time", "total"]
    for options, shortcut in (([], "hmc"), (["--no-shortcuts"], None)):
        assert cli(*command, *options, "--out", tmp_path / "out")[0] == 0
        assert ed.load(tmp_path / "out/incidence.nc").chains.shortcut == shortcut
        report = (tmp_path / "out/report.html").read_text()
        assert ("from Hamiltonian Monte Carlo" in report) == bool(shortcut)
        assert ("from the No-U-Turn sampler" in report) != bool(shortcut)
    fit = 'model = "incidence"\ntable = "t"\nevents = "cases"\ntime = "total"\n'
    (tmp_path / "study.toml").write_text(
        'title = "t"\nsampling.shortcuts = false\n'
        'tables.t = { file = "table.csv", status = "simulated" }\n'
        f"[fits.usual]\n{fit}[fits.quick]\n{fit}shortcuts = true\n"
    )
    fits = ed.run(tmp_path / "study.toml", progress=False).fits
    assert [fits[name].chains.shortcut for name in ("usual", "quick")] == [None, "hmc"]
