"""A decision's export, read back by R."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.helpers import draws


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
