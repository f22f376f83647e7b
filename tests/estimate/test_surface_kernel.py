"""The kernel that is sampled has the density, the gradient and the variables of the PyMC model."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.estimate.surface.spec import spec_to_sample
from epidraws.inference.density import Density

from support.surfaces import assert_gradient

pytestmark = pytest.mark.both_pymcs

EVIDENCE = pd.DataFrame(
    [
        (area, measure, ages, year, cases + len(area), 900)
        for area in ("east", "north")
        for measure, cases in (("mild", 70), ("severe", 25), ("onset", 12), ("deaths", 3))
        for ages in ("40-44", "45-51")
        for year in (2000, 2003, 2006)
    ],
    columns=["area", "measure", "age_group", "period", "cases", "total"],
)
DISEASE = {
    "states": ["well", "mild", "severe"],
    "transitions": {
        "onset": ("well", "mild"),
        "progression": ("mild", "severe"),
        "recovery": ("mild", "well"),
        "fatality": ("severe", "dead"),
    },
    "known_rates": {"recovery": 0.05},
    "mortality": 0.03,
    "risk_ratios": pd.DataFrame({"state": ["mild", "severe"], "ratio": [1.5, 3], "log_sd": 0.2}),
    "age_range": (40, 51),
    "age_knots": 1,
}
OVER_TIME = {"year_range": (2000, 2006), "year_knots": 1}
ONE_YEAR = EVIDENCE.query("period == 2000").drop(columns="period")
FORMS = {
    "over time": (EVIDENCE.query("area == 'east'"), OVER_TIME | {"counted_at": "start"}),
    "pooled, with its penalty": (EVIDENCE, OVER_TIME | {"pool": "area", "penalty": "estimate"}),
    "steady and pooled": (ONE_YEAR, {"pool": "area"}),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_kernel_is_the_pymc_model(name, rng):
    evidence, settings = FORMS[name]
    surface = ed.Surface(evidence, **DISEASE, **settings)
    spec = spec_to_sample(surface._design, surface._blocks[0], surface._first_penalty)
    density, model = Density(spec), spec.build()
    point = 0.4 * rng.normal(size=density.size)
    log_density, _, recorded = density.evaluate(point)
    ours = {name: values for name, (_, values) in density.split(recorded).items()}
    assert list(ours)[:-1] == [variable.name for variable in model.free_RVs + model.deterministics]

    free = {variable.name: ours[variable.name] for variable in model.free_RVs}
    # A pool's departures are scaled, so their Jacobian is the product of those scales.
    log_jacobian = np.log(np.concatenate([*map(np.ravel, free.values())]) / point).sum()
    outputs = [model.logp(), model.datalogp, *model.replace_rvs_by_values(model.deterministics)]
    theirs, log_likelihood, *derived = model.compile_fn(
        outputs, inputs=model.value_vars, mode="FAST_COMPILE"
    )(free)
    assert log_density == pytest.approx(theirs + log_jacobian, rel=1e-11)
    assert ours["deviance"] == pytest.approx(-2 * log_likelihood, rel=1e-11)
    for variable, values in zip(model.deterministics, derived, strict=True):
        np.testing.assert_allclose(ours[variable.name], values, rtol=1e-10, atol=1e-13)
    assert_gradient(density, point)


def test_the_pymc_models_own_gradient_is_the_kernels(rng):
    evidence, settings = FORMS["over time"]
    spec = ed.Surface(evidence, **DISEASE, **settings)._spec()
    density, model = Density(spec), spec.build()
    _, gradient, recorded = density.evaluate(0.4 * rng.normal(size=density.size))
    free = {
        variable.name: density.split(recorded)[variable.name].values for variable in model.free_RVs
    }
    np.testing.assert_allclose(model.compile_dlogp(mode="FAST_COMPILE")(free), gradient, rtol=1e-8)
