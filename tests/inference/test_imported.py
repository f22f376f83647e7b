"""Chains from other samplers, from tables and from our own exports: diagnosed, and loaded."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import ConvergenceWarning, EpidrawsWarning
from epidraws.inputs import measured

NAMES = ["mu", *(f"rate.{row}.{column}" for column in range(1, 12) for row in (1, 2))]
# As (chain, draw, parameter). The mean of rate.i.j is (100 i + j) / 10,000.
MEANS = [1, *((100 * row + column) / 1e4 for column in range(1, 12) for row in (1, 2))]
VALUES = np.random.default_rng(15).normal(MEANS, 1e-6, (4, 400, len(NAMES))).round(12)


def stan_text(chain, warm_up=0, thin=1, adapts=True):
    """A chain as CmdStan writes it. All its warm-up diverges, and so does its first draw."""
    saved = -(-warm_up // thin)
    draws = pd.DataFrame(np.r_[np.full((saved, len(NAMES)), 9.0), VALUES[chain]], columns=NAMES)
    draws.insert(0, "divergent__", (np.arange(len(draws)) <= saved).astype(int))
    draws.insert(0, "lp__", -7.5)
    header, *rows = draws.to_csv(index=False).splitlines()
    settings = {"stan_version_major": 2, "method": "sample", "num_samples": 400 * thin}
    settings |= {"num_warmup": warm_up, "save_warmup": "true", "thin": thin}
    marker = ["# Adaptation terminated"] if adapts else []
    comments = [f"#   {name} = {value}" for name, value in settings.items()]
    return "\n".join(
        [*comments, header, *rows[:saved], *marker, *rows[saved:], "# Elapsed Time: 1\n"]
    )


def chains_in(source, **options):
    (chains,) = ed.diagnose(source, **options).chains.values()
    return chains


@pytest.mark.parametrize("run", [{}, {"warm_up": 50}, {"warm_up": 50, "thin": 3, "adapts": False}])
def test_stans_warm_up_is_left_out_and_its_divergences_are_counted(tmp_path, run):
    for chain in range(4):
        (tmp_path / f"fit_{chain}.csv").write_text(stan_text(chain, **run))
    (tmp_path / "profile.csv").write_text("name,time\nmodel,1\n")
    together = tmp_path / "together.gz"
    together.write_bytes(
        gzip.compress("".join(stan_text(chain, **run) for chain in range(4)).encode())
    )
    for source in (tmp_path, sorted(tmp_path.glob("fit*")), together):
        chains = chains_in(source)
        assert (chains.parameters, chains.divergences) == (NAMES, 4)
        np.testing.assert_allclose(chains.values, VALUES)


def test_a_stan_run_that_was_stopped_is_cut_to_its_whole_rows(tmp_path):
    (tmp_path / "a.csv").write_text(stan_text(0))
    (tmp_path / "b.csv").write_text(stan_text(1).split("\n#" + " Elapsed")[0][:-5])
    with pytest.warns(EpidrawsWarning, match="399 of its 400 draws|Only the first 399"):
        np.testing.assert_allclose(chains_in(tmp_path).values, VALUES[:2, :399])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([stan_text(0), stan_text(0)], "very same draws"),
        ([stan_text(0).replace("sample\n", "variational\n")], "gives no Markov chain"),
        ([stan_text(0).replace("= 400", "= 200")], "If it joins several chains"),
        (["a,b\n" + "1,2\n3,4\n" * 5], "no column named chain"),
        (
            ["chain,iteration,x\n" + "1,1,2\n1,1,3\n1,2,4\n1,2,5\n"],
            "several rows for one iteration",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_mislead_is_refused(tmp_path, texts, message):
    for number, text in enumerate(texts):
        (tmp_path / f"{number}.csv").write_text(text)
    with pytest.raises(ed.InputError, match=message):
        ed.diagnose(list(tmp_path.iterdir()))


WIDE = pd.DataFrame(VALUES[..., :2].reshape(-1, 2), columns=["a", "b"]).assign(
    Chain=np.repeat([1, 2, 3, 4], 400), Iteration=np.tile(np.arange(400), 4)
)


@pytest.mark.parametrize(
    "table",
    [
        WIDE.sample(frac=1, random_state=1),
        WIDE.drop(columns="Iteration"),
        WIDE.melt(["Chain", "Iteration"], var_name="Parameter").sample(frac=1, random_state=1),
        pd.concat([WIDE.assign(warmup=True, a=9), WIDE.assign(warmup=False)]).assign(lp__=1.0),
    ],
    ids=["shuffled", "no iterations", "long", "with warm-up"],
)
def test_any_table_with_a_chain_column_is_read(table, tmp_path):
    table.to_csv(tmp_path / "draws.csv")
    for source in (table, tmp_path / "draws.csv"):
        chains = chains_in(source)
        np.testing.assert_allclose(
            chains.values[..., np.argsort(chains.parameters)], VALUES[..., :2]
        )
        assert sorted(chains.parameters) == ["a", "b"]


def test_chains_without_a_column_come_a_file_each_or_end_to_end(tmp_path, cli):
    for chain, rows in WIDE.groupby("Chain"):
        rows[["a", "b"]].to_csv(tmp_path / f"chain{chain}.csv", index=False)
    np.testing.assert_allclose(chains_in(sorted(tmp_path.iterdir())).values, VALUES[..., :2])
    np.testing.assert_allclose(chains_in(WIDE[["a", "b"]], chains=4).values, VALUES[..., :2])
    WIDE.to_csv(tmp_path / "all.csv")
    cli(
        "diagnose",
        tmp_path / "all.csv",
        "--where=chain=1",
        "--where=chain=3",
        "--out",
        tmp_path / "out",
    )
    assert pd.read_csv(tmp_path / "out/convergence.csv")["chains"].tolist() == [2]


@pytest.mark.parametrize("to", ["csv", "parquet", "coda", "posterior"])
def test_an_exported_fit_has_the_fits_own_diagnostics(fit, tmp_path, to):
    fit.export(tmp_path, to)
    own, again = (ed.diagnose(source).table.set_index("parameter") for source in (fit, tmp_path))
    rates = own.index[own.index.str.startswith("rate[")]
    np.testing.assert_allclose(again.loc[rates, "rhat"], own.loc[rates, "rhat"])


@pytest.mark.parametrize("to", ["csv", "parquet", "xlsx", "hesim", "heemod", "treeage"])
def test_exported_transitions_have_the_rhat_of_the_rate_that_they_rank_with(fit, tmp_path, to):
    rate = fit["rate"].sel(age_group="40-44", drop=True)
    ed.Markov(["well", "ill"], rates={("well", "ill"): rate}).project("well", years=1).export(
        tmp_path, to
    )
    expected = fit.diagnose().table.set_index("parameter").loc["rate[40-44]", "ess_bulk"]
    assert ed.diagnose(tmp_path).table["ess_bulk"].dropna().tolist() == pytest.approx(
        [expected] * 2
    )


def test_an_export_keeps_its_fits_failure_to_converge(tmp_path):
    (tmp_path / "stan.csv").write_text("".join(map(stan_text, range(4))))
    with pytest.warns(ConvergenceWarning, match="4 draws diverged"):
        fit = ed.load(tmp_path / "stan.csv")
    with pytest.warns(EpidrawsWarning, match="did not converge"):
        fit.export(tmp_path / "out", "posterior")
    assert "'stan' that it came from did not converge" in ed.diagnose(tmp_path / "out").problems[0]


DIMS = {"rate": {"sex": ["female", "male"], "age": list(range(60, 71))}}


@pytest.fixture
def stan_folder(tmp_path):
    (tmp_path / "stan").mkdir()
    for chain in range(4):
        (tmp_path / f"stan/{chain}.csv").write_text(stan_text(chain).replace("-7.5,1,", "-7.5,0,"))
    return tmp_path / "stan"


def survival_of_men(final):
    return -np.log(final.sel(state="well", sex="male").values)


# Men's rates at ages 60 to 70, summed within each draw.
MENS_HAZARD = VALUES[..., 2::2].sum(axis=2).ravel()


def test_loaded_draws_stay_joint_through_a_projection(stan_folder):
    rate = measured(ed.load(stan_folder, dims=DIMS)["rate"], "rate")
    cohort = ed.Markov(["well", "ill"], rates={("well", "ill"): rate}).project(
        "well", age=60, years=11
    )
    np.testing.assert_allclose(survival_of_men(cohort["final"]), MENS_HAZARD, rtol=1e-9)


def test_a_study_starts_from_another_samplers_draws(stan_folder, tmp_path):
    (tmp_path / "study.toml").write_text(f"""
        title = "From Stan"
        [fits.stan]
        model = "imported"
        path = "stan"
        dims.rate = {{ sex = ["female", "male"], age = {DIMS["rate"]["age"]} }}
        [projections.cohort]
        states = ["well", "ill"]
        rates.well.ill = {{ fit = "stan", quantity = "rate", measure = "rate" }}
        start = "well"
        age = 60
        years = 11
    """)
    results = ed.run(tmp_path / "study.toml", tmp_path / "out")
    np.testing.assert_allclose(
        survival_of_men(results.projections["cohort"]["final"]), MENS_HAZARD, rtol=1e-9
    )
    assert ed.diagnose(tmp_path / "out").overview["divergences"].tolist() == [0]


@pytest.mark.parametrize(
    ("dims", "message"),
    [
        ({"rates": "age"}, "Did you mean 'rate'"),
        ({"rate": "age"}, "1 names for 'rate', which has 2 indices"),
        ({"rate": {"age": list(range(11)), "sex": ["F", "M"]}}, "'age' of 'rate' needs 2 distinct"),
    ],
)
def test_labels_that_do_not_fit_are_refused(stan_folder, dims, message):
    with pytest.raises(ed.InputError, match=message):
        ed.load(stan_folder, dims=dims)


def test_our_own_labels_come_back_from_an_export(tmp_path):
    table = pd.DataFrame(
        {"sex": ["F", "M"] * 2, "age": ["[0,0.5)"] * 2 + ["1+"] * 2, "n": 90, "years": 900}
    )
    fit = ed.Incidence(table, events="n", time="years", by=["sex", "age"]).fit(
        seed=1, progress=False
    )
    fit.export(tmp_path, "csv")
    loaded = ed.load(tmp_path, dims={"rate": ["sex", "age"]})
    np.testing.assert_allclose(loaded["rate"].sel(sex="male", age="[0,0.5)"), fit["rate"][:, 1, 0])


def test_a_parameter_is_told_from_a_column_that_numbers_the_rows():
    assert chains_in(WIDE.rename(columns={"a": "index"})).parameters == ["index", "b"]
    with pytest.raises(ed.InputError, match="'age' is the same in each chain"):
        ed.diagnose(WIDE[["Chain", "a"]].assign(age=[40, 50] * 800))


def test_rows_cannot_be_chosen_from_a_file_that_is_no_table(stan_folder, cli):
    status, _, messages = cli("diagnose", stan_folder, "--where", "chain=1")
    assert status == 2
    assert "takes no option 'where'" in messages


def test_a_table_named_as_an_index_is_not_taken_for_codas(tmp_path, cli):
    (tmp_path / "price_index.txt").write_text("year\tprice\n2019\t100\n2020\t103\n")
    status, printed, _ = cli("peek", tmp_path / "price_index.txt")
    assert status == 0
    assert "2 rows" in printed


def test_identical_chains_are_refused_in_coda_and_in_netcdf(tmp_path):
    draws = VALUES[0, :, 0]
    (tmp_path / "CODAindex.txt").write_text(f"mu 1 {len(draws)}\n")
    for chain in (1, 2):
        np.savetxt(tmp_path / f"CODAchain{chain}.txt", np.c_[1 : len(draws) + 1, draws])
    posterior = xr.Dataset({"mu": (("chain", "draw"), [draws, draws])})
    posterior.to_netcdf(tmp_path / "fit.nc", group="posterior", engine="h5netcdf")
    for name in ("CODAindex.txt", "fit.nc"):
        with pytest.raises(ed.InputError, match="very same draws"):
            ed.diagnose(tmp_path / name)
