"""A fit's chains, read back by R's coda and posterior."""

import io

import numpy as np

import epidraws as ed


def test_r_gets_our_diagnostics_from_coda_and_posterior(fit, tmp_path, rscript, cli):
    fit.save(tmp_path / "fit.nc")
    for tool in ("coda", "posterior"):
        assert cli("export", tmp_path, "--to", tool, "--out", tmp_path)[0] == 0
    code = """
    source("load-coda.R")
    source("load-posterior.R")
    ranks <- posterior::summarise_draws(draws, "rhat", "ess_bulk", "ess_tail")
    stopifnot("rate[15-19]" %in% ranks$variable)
    both <- cbind(coda::gelman.diag(chains, autoburnin = FALSE)$psrf, sapply(ranks[-1], as.numeric))
    write.table(both, row.names = FALSE, col.names = FALSE)"""
    ours = fit.diagnose().table.iloc[:, 2:]
    np.testing.assert_allclose(np.loadtxt(io.StringIO(rscript(code, tmp_path))), ours, rtol=1e-6)
    np.testing.assert_allclose(
        ed.diagnose(tmp_path / "CODAindex.txt").table.iloc[:, 2:], ours, rtol=1e-12
    )
