"""`MetaAnalysis`, against JAGS, published estimates and quadrature."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import epidraws as ed
from epidraws.estimate.meta_analysis.marginal_likelihood import marginal_log_likelihood
from epidraws.priors import Pooled

from support.helpers import assert_mean, assert_sd

QUIET = {"seed": 1, "progress": False}
INVENTED = pd.DataFrame({"cases": [0, 3, 9, 14, 22, 6], "n": [40, 85, 120, 310, 190, 150]})


def model(table, **arguments):
    return ed.MetaAnalysis(
        table, **{"cases": "cases", "total": "n", "leave_one_out": False, **arguments}
    )


@pytest.fixture(scope="module")
def catheters(shared):
    return pd.read_csv(shared / "cases/catheter_infections.csv")


class JagsResult(NamedTuple):
    """The pooled prevalence with its 95% limits, the between-study sd, and the parts of DIC."""

    pooled: float
    lower: float
    upper: float
    sd: float
    mean_deviance: float
    p_d: float
    p_v: float


def test_pooled_values_and_deviances_match_jags(catheters):
    """400,000 draws of JAGS 4.3.1, for each limit of a uniform prior on the sd."""
    references = {
        0.3: JagsResult(0.0354, 0.0273, 0.0447, 0.280, 99.8, 5.3, 30.5),
        2: JagsResult(0.0310, 0.0173, 0.0497, 1.031, 71.8, 13.7, 16.8),
    }
    for largest_sd, jags in references.items():
        prior = Pooled(centre=0.05, centre_sd=1, heterogeneity="uniform", scale=largest_sd)
        fit = model(catheters, cases="control_events", total="control_n", prior=prior).fit(
            draws=5000, **QUIET
        )
        draws = fit["pooled_prevalence"].values
        assert_mean(draws, jags.pooled, 5e-5)
        assert_mean(fit["between_study_sd"], jags.sd, 5e-4)
        for limit, share in ((jags.lower, 0.025), (jags.upper, 0.975)):
            rounding = np.mean(np.abs(draws - limit) < 5e-5) / 2
            assert_mean((draws < limit).astype(float), share, rounding)
        deviance = fit.groups["sample_stats"]["deviance"].values.ravel()
        plug_in = fit.groups["sample_stats"]["plug_in_deviance"].values.ravel()
        assert_mean(deviance, jags.mean_deviance, 0.05)
        assert_mean(deviance - plug_in, jags.p_d, 0.05)
        # The reference's own pV moves by about 0.5 between seeds.
        assert_mean((deviance - deviance.mean()) ** 2 / 2, jags.p_v, 0.5)


@pytest.mark.parametrize(
    ("file", "arm", "centre", "error", "variance"),
    [
        ("infections", "control", -3.4964, 0.26, 0.8122),
        ("infections", "treated", -4.8118, 0.36, 0.8253),
        ("infection_rates", "control", 1.4007, 0.231, 0.3165),
        ("infection_rates", "treated", 0.8494, 0.330, 0.6542),
    ],
)
def test_the_likelihood_peaks_where_stijnen_2010_does(shared, file, arm, centre, error, variance):
    """The study effects are integrated out of the very density that is sampled."""
    table = pd.read_csv(shared / f"cases/catheter_{file}.csv")
    size = {"total": f"{arm}_n"}
    if file == "infection_rates":
        table["thousands"] = table[f"{arm}_days"] / 1000
        size = {"time": "thousands"}
    estimator = ed.MetaAnalysis(table, cases=f"{arm}_events", **size)
    pymc_model = estimator.pymc
    grid = np.linspace(-12, 6, 721)
    by_study = pymc_model.compile_fn(
        pymc_model.logp(pymc_model.observed_RVs, sum=False)[0], mode="FAST_COMPILE"
    )
    sampled = np.array([by_study({"effect": np.full(len(table), effect)}) for effect in grid])

    def loss(point):
        weights = stats.norm.logpdf(grid, point[0], np.sqrt(point[1])) + np.log(grid[1] - grid[0])
        return -special.logsumexp(sampled + weights[:, None], axis=0).sum()

    best = optimize.minimize(loss, [centre + 0.3, 0.5], method="Nelder-Mead", tol=1e-9).x
    assert best == pytest.approx([centre, variance], abs=1e-4)

    def second_difference(first, second):
        above, below = best + first, best - first
        return (
            loss(above + second)
            - loss(above - second)
            - loss(below + second)
            + loss(below - second)
        )

    steps = 1e-3 * np.eye(2)
    hessian = [[second_difference(first, second) for first in steps] for second in steps]
    assert np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6)[0, 0]) == pytest.approx(error, abs=0.005)
    ours = marginal_log_likelihood(
        estimator._studies, np.full(len(table), best[0]), np.sqrt(best[1])
    )
    assert -ours.sum() == pytest.approx(loss(best), abs=1e-6)


# The grid of the quadrature, which is (centre, between-study sd).
CENTRES = np.linspace(-9, 2, 221)[:, None]
SDS = np.geomspace(1e-5, 12, 300)


@pytest.fixture(scope="module")
def marginals():
    """Each invented study's likelihood over the two parameters, which serves every prior."""
    nodes = np.linspace(-7, 7, 281)
    chance = special.expit(CENTRES[..., None] + SDS[:, None] * nodes)
    weights = stats.norm.pdf(nodes) * (nodes[1] - nodes[0])
    return np.array(
        [
            special.comb(size, cases) * (chance**cases * (1 - chance) ** (size - cases)) @ weights
            for cases, size in INVENTED.to_numpy()
        ]
    )


def on_grid(centre_density, sd_density, likelihood):
    """The posterior mass at each point. The sds are spaced by ratio, so each counts by its size."""
    mass = centre_density * sd_density * SDS * likelihood
    return mass / mass.sum()


NORMAL = stats.norm.pdf(CENTRES, special.logit(0.1), 1)


@pytest.mark.parametrize(
    ("prior", "centre_density", "sd_density"),
    [
        ({"heterogeneity": "half_normal", "scale": 0.5}, NORMAL, stats.halfnorm.pdf(SDS, 0, 0.5)),
        (
            {"heterogeneity": "uniform", "scale": np.sqrt(SDS[240] * SDS[241])},
            NORMAL,
            SDS[240] >= SDS,
        ),
        # A half-Cauchy's density, integrated over a uniform scale or a uniform inverse scale.
        ({"heterogeneity": "half_cauchy"}, NORMAL, np.log1p(0.25 / SDS**2)),
        ({"heterogeneity": "half_cauchy_inverse"}, NORMAL, np.log1p(0.25 * SDS**2) / SDS**2),
        (
            {"heterogeneity": "half_cauchy", "centre_sd": "between"},
            np.where(SDS > 0.05, stats.norm.pdf(CENTRES, special.logit(0.1), SDS), 0),
            np.log1p(0.25 / SDS**2),
        ),
    ],
)
def test_the_sampler_agrees_with_quadrature(marginals, prior, centre_density, sd_density):
    fit = model(INVENTED, prior=Pooled(**{"centre": 0.1, "centre_sd": 1, **prior})).fit(
        draws=3000, **QUIET
    )
    mass = on_grid(centre_density, sd_density, marginals.prod(axis=0))
    for draws, on_points in ((fit["centre"], CENTRES), (fit["between_study_sd"], SDS)):
        mean = (mass * on_points).sum()
        assert_mean(draws, mean)
        assert_sd(draws, np.sqrt((mass * on_points**2).sum() - mean**2))
    assert_mean(
        (fit["new_study_prevalence"] < 0.02).astype(float),
        (mass * stats.norm.cdf(special.logit(0.02), CENTRES, SDS)).sum(),
    )


@pytest.mark.parametrize("copies", [1, 3], ids=["by refitting", "by reweighting"])
def test_leaving_a_study_out_agrees_with_quadrature(marginals, copies):
    prior = Pooled(centre=0.1, centre_sd=1, scale=0.5)
    fit = model(pd.concat([INVENTED] * copies), prior=prior, leave_one_out=True).fit(
        draws=4000, **QUIET
    )
    for study in range(6):
        others = np.delete(np.tile(marginals, (copies, 1, 1)), study, axis=0).prod(axis=0)
        mass = on_grid(NORMAL, stats.halfnorm.pdf(SDS, 0, 0.5), others)
        # Either route has 4,000 draws or more, of which a quarter are taken as effective.
        for ours, on_points in (
            (np.exp(fit.groups["leave_one_out"]["elpd"].values[study]), marginals[study]),
            (fit.tables()["studies"]["without"][study], special.expit(CENTRES)),
        ):
            mean = (mass * on_points).sum()
            assert ours == pytest.approx(
                mean, abs=4 * np.sqrt(((mass * on_points**2).sum() - mean**2) / 1000)
            )


@pytest.mark.parametrize(
    "prior",
    [Pooled(), Pooled(heterogeneity="uniform", scale=2), Pooled(heterogeneity="half_cauchy")],
    ids=["default", "uniform", "half-Cauchy"],
)
@pytest.mark.parametrize(
    ("cases", "n"),
    [
        ([12], 200),
        ([12, 30], [200, 250]),
        ([30_000, 52_000, 81_000, 47_000], 10**6),
        ([50_100, 49_800, 50_050, 50_200, 49_900], 10**6),
        ([10] * 12, 200),
        ([0, 20, 7], [15, 20, 18]),
    ],
    ids=[
        "one study",
        "two",
        "a million each",
        "a million, all alike",
        "no heterogeneity",
        "0 and n of n",
    ],
)
def test_awkward_tables_sample_cleanly(cases, n, prior):
    fit = model(pd.DataFrame({"cases": cases, "n": n}), prior=prior).fit(**QUIET)
    assert fit.diagnose().overview.divergences[0] == 0
    assert fit.diagnose().converged


def test_swapping_cases_and_non_cases_gives_the_complement():
    table = pd.DataFrame({"cases": [0, 20, 7, 3], "n": [15, 20, 18, 30]})
    swapped = table.assign(cases=table.n - table.cases)
    first, second = (model(rows).fit(**QUIET)["pooled_prevalence"] for rows in (table, swapped))
    assert_mean(first + second, 1)


@pytest.mark.parametrize("share", [0.0002, 0.05, 0.8])
def test_the_default_prior_suits_any_proportion(share):
    table = pd.DataFrame({"cases": [round(share * 500_000)] * 5, "n": 500_000})
    logits = special.logit(model(table).fit(**QUIET)["pooled_prevalence"].values)
    assert abs(np.median(logits) - special.logit(share)) < 0.1 * logits.std()


def test_subgroups_are_as_if_fitted_alone():
    other = pd.DataFrame({"cases": [40, 55, 38], "n": 100})
    both = pd.concat([INVENTED.assign(region="south"), other.assign(region="north")])
    joint = model(both, by="region").fit(**QUIET)
    for region, table in (("south", INVENTED), ("north", other)):
        alone = model(table).fit(**QUIET)
        for quantity in ("pooled_prevalence", "between_study_sd"):
            assert_mean(joint[quantity].sel(region=region) - alone[quantity], 0)


@pytest.mark.thorough
def test_rates_with_a_covariate_agree_with_the_normal_linear_model(rng):
    """With counts this large each log rate is known, and the posterior has a closed form."""
    year = np.arange(2000, 2012)
    log_rate = -4 + 0.05 * (year - 2005) + rng.normal(0, 0.2, 12)
    table = pd.DataFrame({"year": year, "days": 1e9, "events": np.round(1e9 * np.exp(log_rate))})
    prior = Pooled(centre_sd=1000, covariate_sd=1000, heterogeneity="uniform", scale=5)
    fit = ed.MetaAnalysis(
        table, cases="events", time="days", covariates="year", reference={"year": 2005}, prior=prior
    ).fit(**QUIET)
    line = stats.linregress(year - 2005, log_rate)
    assert_mean(np.log(fit["pooled_rate"]), line.intercept)
    assert_mean(np.log(fit["covariate_ratio"]), line.slope)
    assert_sd(np.log(fit["covariate_ratio"]), line.stderr * np.sqrt(10 / 7))
    for kind in ("forest", "funnel", "influence"):
        assert fit.plot(kind)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("26.5,400", "row 3, column 'cases': '26.5' is not a whole number"),
        ("401,400", "row 3, column 'cases': '401' is more than the people in column 'n'"),
        ("4,-400", "row 3, column 'n': '-400' is negative"),
        (",400", "row 3, column 'cases': the cell has no value"),
    ],
)
def test_impossible_counts_are_refused(cli, tmp_path, row, message):
    (tmp_path / "studies.csv").write_text(f"cases,n\n1,10\n{row}\n")
    status, _, messages = cli(
        "pool",
        tmp_path / "studies.csv",
        "--cases",
        "cases",
        "--total",
        "n",
        "--out",
        tmp_path / "out",
    )
    assert status == 2
    assert f"studies.csv, {message}" in messages


def test_pool_writes_its_tables_and_keeps_names_as_text(cli, tmp_path):
    INVENTED.assign(Study=["=1+1", "<b>x</b>", "$5 and $6", "NA", "Lee", "Lee"]).to_csv(
        tmp_path / "s.csv", index=False
    )
    arguments = ["--cases", "cases", "--total", "n", "--scale", 0.5, "--scale", 1]
    assert cli("pool", tmp_path / "s.csv", *arguments, "--out", tmp_path / "out")[0] == 0
    summary = pd.read_csv(tmp_path / "out/summary.csv", keep_default_na=False).set_index("quantity")
    assert (
        summary.loc["pooled_prevalence", "lower"]
        < 54 / 895
        < summary.loc["pooled_prevalence", "upper"]
    )
    assert summary.loc["study_prevalence", "stratum"].tolist() == [
        "'=1+1",
        "<b>x</b>",
        "$5 and $6",
        "NA",
        "Lee (row 6)",
        "Lee (row 7)",
    ]
    assert pd.read_csv(tmp_path / "out/fit_weights.csv").weight_loo.sum() == pytest.approx(1)
    assert "<b>x</b>" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(("z", "conflicts"), [(2, False), (3.2, True)])
@pytest.mark.parametrize("centre_sd", [0.02, 1])
def test_a_conflict_is_warned_of_at_the_prior_predictive_z(z, conflicts, centre_sd):
    """The studies are huge, and so spread that the sd is held at its limit of 0.3."""
    logits = -3 + np.linspace(-3, 3, 8)
    table = pd.DataFrame({"cases": np.round(1e6 * special.expit(logits)), "n": 10**6})
    centre = special.expit(-3 + z * np.sqrt(centre_sd**2 + 0.3**2 / 8))
    prior = Pooled(centre=centre, centre_sd=centre_sd, heterogeneity="uniform", scale=0.3)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        model(table, prior=prior).fit(**QUIET)
    assert any("prior conflicts" in str(warning.message) for warning in raised) == conflicts


def test_a_grid_is_warned_of_only_in_the_group_where_every_prior_conflicts():
    table = pd.concat(
        [INVENTED.assign(place="north"), INVENTED.assign(place="south", cases=INVENTED.n - 20)]
    )
    prior = Pooled(centre=[0.001, 0.05], centre_sd=0.5, heterogeneity="uniform", scale=1)
    with pytest.warns(match="prior conflicts with the studies of south") as raised:
        model(table, by="place", prior=prior).fit(**QUIET)
    assert not any("north" in str(warning.message) for warning in raised)
