import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.inference.compat import to_arviz

pytestmark = pytest.mark.both_pymcs

GELMAN_DIAG = """
result <- coda::gelman.diag(coda::mcmc.list(chains), autoburnin = FALSE)
write.csv(data.frame(result$psrf, multivariate = result$mpsrf), "coda.csv")
"""


def posterior(values):
    chains, draws, size = values.shape
    coords = {"chain": range(chains), "draw": range(draws), "k": range(size)}
    return to_arviz({"posterior": xr.Dataset({"b": (("chain", "draw", "k"), values)}, coords)})


def assert_as_coda(diagnostics, folder):
    coda = pd.read_csv(folder / "coda.csv", index_col=0)
    ours = diagnostics.table[["gelman_rubin", "gelman_rubin_upper"]]
    np.testing.assert_allclose(ours, coda.iloc[:, :2], rtol=0, atol=1e-6)
    np.testing.assert_allclose(
        diagnostics.overview.multivariate_gelman_rubin[0], coda.multivariate, rtol=0, atol=1e-6
    )


@pytest.mark.parametrize(
    ("chains", "draws", "apart"), [(2, 50, 0.0), (3, 400, 0.5), (8, 1000, 3.0)]
)
def test_gelman_rubin_matches_coda(rscript, tmp_path, rng, chains, draws, apart):
    values = rng.gamma(2, size=(chains, draws, 3)) @ rng.normal(size=(3, 3)) + apart * rng.normal(
        size=(chains, 1, 3)
    )
    for number, chain in enumerate(values):
        np.savetxt(tmp_path / f"chain{number}.dat", chain)
    read = "chains <- lapply(Sys.glob('*.dat'), function(f) coda::mcmc(read.table(f)))"
    rscript(read + GELMAN_DIAG, tmp_path)
    assert_as_coda(ed.diagnose(posterior(values)), tmp_path)


def test_files_written_by_jags_give_codas_figures(rscript, tmp_path, cli):
    import subprocess

    (tmp_path / "model.bug").write_text(
        "model "
        "{ for (i in 1:3) { y[i] ~ dpois(exp(b[i]) * 100); b[i] ~ dnorm(mu, 1) }\n"
        "mu ~ dnorm(0, 0.01) }"
    )
    (tmp_path / "data.R").write_text("y <- c(4, 21, 38)\n")
    script = ['model in "model.bug"', 'data in "data.R"', "compile, nchains(3)"]
    for chain in (1, 2, 3):
        (tmp_path / f"init{chain}.R").write_text(
            f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
        )
        script.append(f'parameters in "init{chain}.R", chain({chain})')
    script += ["initialize", "update 500", "monitor b", "monitor mu", "update 2000", "coda *"]
    (tmp_path / "run.cmd").write_text("\n".join(script) + "\n")
    subprocess.run(["jags", "run.cmd"], cwd=tmp_path, check=True, capture_output=True)
    read = "chains <- lapply(Sys.glob('CODAchain*'), coda::read.coda, 'CODAindex.txt')"
    rscript(read + GELMAN_DIAG, tmp_path)
    assert_as_coda(ed.diagnose(tmp_path / "CODAindex.txt"), tmp_path)
    assert cli("diagnose", tmp_path / "CODAindex.txt", "--out", tmp_path / "out")[0] == 0
    assert pd.read_csv(tmp_path / "out/diagnostics.csv").parameter.tolist() == [
        "b[1]",
        "b[2]",
        "b[3]",
        "mu",
    ]


def test_chains_that_disagree_exit_with_3(tmp_path, rng, cli):
    values = rng.normal(size=(4, 500, 2))
    values[0, :, 1] += 3
    posterior(values).to_netcdf(str(tmp_path / "theirs.nc"), engine="h5netcdf")
    status, output, _ = cli("diagnose", tmp_path / "theirs.nc", "--out", tmp_path / "out")
    assert status == 3
    assert "b[1]" in output
    assert "Not converged" in (tmp_path / "out/report.html").read_text()


def test_independent_draws_pass_and_count_in_full(rng):
    values = np.concatenate([rng.normal(size=(4, 1000, 20)), np.ones((4, 1000, 1))], axis=2)
    diagnostics = ed.diagnose(posterior(values))
    assert diagnostics.converged
    assert diagnostics.table.ess_bulk.mean() == pytest.approx(4000, rel=0.1)
    assert np.isnan(diagnostics.table.rhat.iloc[-1])


def test_one_chain_or_a_broken_draw_never_passes(rng):
    values = rng.normal(size=(4, 2000, 2))
    assert "One chain" in ed.diagnose(posterior(values[:1])).problems[0]
    values[1, 7, 0] = np.nan
    assert "not finite" in ed.diagnose(posterior(values)).problems[0]


@pytest.mark.parametrize(
    ("index", "chain", "message"),
    [
        ("a 1 5\n", "1 0.1\n" * 4, "CODAchain1.txt has 4 lines; CODAindex.txt needs 5"),
        ("a 1 5\n", "1 0.1\n2 x\n", "CODAchain1.txt, row 2"),
        ("a,b\n", "", "CODAindex.txt, row 1"),
    ],
)
def test_damaged_coda_files_are_named(tmp_path, index, chain, message):
    (tmp_path / "CODAindex.txt").write_text(index)
    (tmp_path / "CODAchain1.txt").write_text(chain)
    with pytest.raises(ed.InputError, match=message):
        ed.diagnose(tmp_path / "CODAindex.txt")
