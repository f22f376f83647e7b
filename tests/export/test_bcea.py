"""A decision's export, read back by R."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.helpers import draws
from support.r_packages import run_script


def test_bcea(tmp_path, rscript, rng):
    inputs = {"risk": draws(rng.uniform(size=50)), "fixed": 3}
    costs = ed.inputs.by(strategy={"usual": 100 * inputs["risk"], "=new": 150})
    effects = ed.inputs.by(strategy={"usual": 1 - inputs["risk"], "=new": 1})
    decision = ed.Decision(costs, effects, parameters=inputs, threshold=1000)
    decision.export(tmp_path)
    exported_costs = pd.read_csv(tmp_path / "bcea-cost.csv", keep_default_na=False)
    np.testing.assert_allclose(exported_costs, costs.T, rtol=1e-14)
    code = """
    source("load-bcea.R")
    stopifnot(strategies == c("usual", "=new"), ref == 2)
    stopifnot(all.equal(cost[, 1], 100 * parameters$risk))
    benefit <- outputs$k * outputs$e - outputs$c
    cat(sprintf("%.17g", mean(apply(benefit, 1, max)) - max(colMeans(benefit))))"""
    assert float(rscript(code, tmp_path)) == pytest.approx(decision.evpi(), abs=1e-10)


@pytest.fixture
def decision(rng):
    """Its parameters and strategies have names that R would change, or would take for one."""
    rate = ed.inputs.by(age={band: draws(rng.uniform(size=300)) for band in ("40-49", "50+", "50")})
    names = ["drug cost", "drug_cost", "drug-cost", "if", "2nd line", "coût", "费用"]
    inputs = {name: draws(rng.normal(100, 30, 300)) for name in names} | {"rate": rate}
    costs = {"usual care": 0, "usual.care": inputs["drug cost"], "=new": 2 * inputs["if"]}
    effects = {"usual care": 0, "usual.care": 0.003, "=new": rate.sel(age="50+", drop=True) / 80}
    return ed.Decision(
        ed.inputs.by(strategy=costs),
        ed.inputs.by(strategy=effects),
        parameters=inputs,
        threshold=33_333.3,
    )


def test_parameters_have_distinct_valid_names_and_a_key(tmp_path, rscript, decision):
    decision.export(tmp_path)
    key = pd.read_csv(tmp_path / "bcea-parameter-key.csv").set_index("parameter")["name"]
    assert key[["drug_cost", "rate[40-49]", "rate[50+]"]].tolist() == [
        "drug_cost",
        "rate_40_49",
        "rate_50_plus",
    ]
    parameters = pd.read_csv(tmp_path / "bcea-parameters.csv")
    np.testing.assert_allclose(parameters[key["drug cost"]], decision.parameters["drug cost"])
    code = """
    source("load-bcea.R")
    cat(identical(names(parameters), make.names(names(parameters), unique = TRUE)))"""
    assert rscript(code, tmp_path).endswith("TRUE")


def test_the_real_packages_find_our_evpi_and_net_benefits(tmp_path, decision):
    decision.export(tmp_path)
    then = """
    summary(analysis, wtp = threshold)
    evppi <- voi::evppi(outputs, parameters, pars = as.list(names(parameters)))
    stopifnot(nrow(evppi) == 10)"""
    comparison = run_script(tmp_path, "bcea", then)
    expected = [decision.evpi(), *decision["net_benefit"].mean("draw").values]
    for tool in ("epidraws", "BCEA", "dampack"):
        np.testing.assert_allclose(comparison[tool], expected, rtol=1e-9, atol=1e-9)
    assert float(comparison["voi"][0]) == pytest.approx(expected[0], rel=1e-9)
