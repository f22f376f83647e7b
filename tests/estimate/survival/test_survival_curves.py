"""Each distribution's formulas, against SciPy, quadrature and PyMC."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import epidraws as ed
from epidraws.estimate.survival.curves import CurveDraws
from epidraws.estimate.survival.distributions import DISTRIBUTIONS
from epidraws.estimate.survival.generalised_gamma import log_survival_and_hazard
from epidraws.estimate.survival.kernel import posterior_at
from epidraws.estimate.survival.spec import Curve

from support.survival import COLUMNS, from_scipy, patients

TIMES = np.array([0.01, 0.5, 2.0, 7.0, 15.0])


def one_curve(name, location, *shapes, knots=()):
    curve = Curve(endpoint="", distribution=name, knots=list(knots), groups=1, terms=0, sets=1)
    return CurveDraws(
        curve, np.array([location]), np.array([shapes], float), np.zeros(1, int), None, ""
    )


@pytest.mark.parametrize(
    "parameters",
    [
        ("exponential", -1.0),
        ("weibull", 1.0, -0.6),
        ("weibull", 1.5, 0.9),
        ("gompertz", -2.0, 0.2),
        ("lognormal", 1.0, -0.2),
        ("loglogistic", 1.0, 0.7),
        ("gamma", -0.5, -0.7),
        ("gamma", 3.5, 5.0),
        *(("gengamma", 1.0, -0.3, q) for q in (-0.9, -0.11, -0.09, 0.05, 0.11, 1.0, 2.0)),
    ],
    ids=str,
)
def test_each_summary_of_a_curve_is_scipys(parameters):
    ours, theirs = one_curve(*parameters), from_scipy(*parameters)
    times = TIMES[theirs.sf(TIMES) > 1e-250]
    np.testing.assert_allclose(ours.cumulative_hazard(times)[0], -theirs.logsf(times), 1e-6, 1e-7)
    np.testing.assert_allclose(
        ours.hazard(times)[0], theirs.pdf(times) / theirs.sf(times), 1e-6, 1e-200
    )
    areas = [integrate.quad(theirs.sf, 0, time)[0] for time in TIMES]
    np.testing.assert_allclose(ours.restricted_mean(TIMES)[0], areas, rtol=2e-4)
    assert ours.mean()[0] == pytest.approx(integrate.quad(theirs.sf, 0, np.inf)[0], rel=1e-5)
    assert ours.median(3.0)[0] == pytest.approx(theirs.median(), rel=1e-3)


@given(st.floats(-6, 6), st.floats(-1e-3, 1e-3))
def test_the_generalised_gamma_passes_smoothly_through_the_log_normal(w, q):
    log_survival, _ = log_survival_and_hazard(w, q)
    to_first_order = stats.norm.sf(w) - q * stats.norm.pdf(w) * (w**2 + 2) / 6
    assert np.exp(log_survival) == pytest.approx(to_first_order, rel=1e-9 + 1000 * q**2)


@given(st.floats(-300, 300), st.floats(-6, 6))
def test_its_far_tails_are_finite_and_in_order(w, q):
    (earlier, hazard), (later, _) = (log_survival_and_hazard(at, q) for at in (w, w + 0.5))
    assert np.isfinite([earlier, hazard]).all()
    assert later <= earlier <= 0


@pytest.mark.parametrize(
    "parameters",
    [("gompertz", -2.0, -0.3), ("loglogistic", 1.0, -0.1), ("gengamma", 1.0, 0.2, -0.9)],
)
def test_a_mean_that_does_not_exist_is_infinite(parameters):
    assert one_curve(*parameters).mean()[0] == np.inf


@given(st.lists(st.floats(-3, 2), min_size=3, max_size=3))
def test_a_spline_has_a_positive_hazard_that_is_the_slope_of_its_cumulative(log_slopes):
    curve = one_curve("spline", -1.0, *log_slopes, knots=[-2.0, 0.0, 0.5, 1.5])
    slope = np.diff(
        [curve.cumulative_hazard(TIMES * step)[0] for step in (1 - 1e-6, 1 + 1e-6)], axis=0
    )
    assert (curve.hazard(TIMES) > 0).all()
    np.testing.assert_allclose(curve.hazard(TIMES), slope / (2e-6 * TIMES), rtol=1e-5)


def test_a_spline_with_one_slope_is_a_weibull():
    spline = one_curve("spline", -1.0, *[np.log(0.8)] * 3, knots=[-2.0, 0.0, 0.5, 1.5])
    assert spline.mean()[0] == pytest.approx(
        np.exp(0.25 + 1 / 0.8) * special.gamma(1 + 1 / 0.8), rel=1e-5
    )


@pytest.mark.both_pymcs
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_kernel_is_the_pymc_models_density_and_has_its_gradient(name, rng):
    """With late entry, a covariate, an excess hazard, outside evidence and separate shapes."""
    table = patients(40)
    outside = {"time": 10, "given": 4, "estimate": (0.2, 0.1, 0.3), "group": "usual"}
    estimator = ed.Survival(
        table.assign(entry=table["years"] * (table.index % 3) / 4),
        **COLUMNS,
        **{"by": "arm", "covariates": "age", "entry": "entry", "shapes": "separate"},
        **{"mortality": 0.05, "background": "excess", "distributions": name},
        prior=ed.priors.Curves(survival=[outside]),
    )
    ((model,),) = estimator._models
    log_density = estimator.pymc.compile_logp(mode="FAST_COMPILE")

    def ours(point):
        return posterior_at(point, model.rows, model.coordinates)

    gaps = []
    for point in rng.normal(0, 0.5, (3, model.curve.size)):
        output, steps = ours(point), 1e-4 * np.eye(len(point))
        numerical = [(ours(point + step)[0] - ours(point - step)[0]) / 2e-4 for step in steps]
        np.testing.assert_allclose(output[1 : 1 + len(point)], numerical, atol=2e-3)
        parts = model.curve.split(output[1 + len(point) : -1])
        named = dict(zip(("location", "coefficient", "shapes"), parts, strict=True))
        gaps.append(
            output[0] - log_density({key: part for key, part in named.items() if part.size})
        )
    priors_constant = np.log(model.prior_sd * np.sqrt(2 * np.pi)).sum()
    np.testing.assert_allclose(gaps, priors_constant, atol=1e-5)
