import math
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.simulate import RiskEquations, Treatment

from support.environment import ROOT
from support.helpers import draws

QUIET = {"seed": 1, "progress": False}
FIXED = RiskEquations("ukpds", uncertain=False)
COMPLICATIONS = ["ihd", "heart_failure", "mi", "stroke", "amputation", "blindness", "renal_failure"]
MAJOR = {"mi", "heart_failure", "stroke", "amputation", "renal_failure"}


@pytest.fixture(scope="module")
def cohort():
    return pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv").iloc[::20].reset_index(drop=True)


def own_model(folder, equations, coefficients, extra=""):
    (folder / "c.csv").write_text("equation,term,coefficient,se\n" + coefficients)
    (folder / "e.toml").write_text(
        f'title = "t"\ncoefficients = "c.csv"\ncolumns.age.plausible = [0, 110]\n'
        f"{extra}\n[equations]\n{equations}"
    )
    return RiskEquations(folder / "e.toml")


def test_the_coefficients_give_the_ratios_of_the_papers_figure_2():
    figure = {
        "ihd": [1.03, 0.62, 1.13, 1.10, 4.47],
        "mi": [1.06, 0.44, 0.27, 1.41, 1.13, 1.11, 3.29, 2.49, 4.75],
        "heart_failure": [1.10, 1.07, 1.17, 1.12],
        "stroke": [1.09, 0.60, 1.43, 1.14, 1.32, 1.12, 4.17, 5.71],
        "amputation": [1.55, 1.26, 11.43, 6.12],
        "blindness": [1.07, 1.25],
        "renal_failure": [1.50, 8.02],
        "event_fatality": [16.00, 1.12, 14.01, 2.85],
        "diabetes_death": [113.40, 1.12, 51.38, 3.06, 16.56, 4.88, 2.81],
        "other_death": [1.08, 1.11, 1.36],
    }
    table = FIXED.coefficients.query("term not in ['intercept', 'shape']")
    for name, ratios in figure.items():
        ours = np.exp(table["coefficient"][table["equation"] == name])
        np.testing.assert_allclose(ours, ratios, atol=0.005, rtol=0.0005, err_msg=name)


@pytest.mark.parametrize(
    ("years", "expected"),
    [({"amputation": 2, "ihd": 4, "mi": 4}, 2.135), ({"ihd": 3, "amputation": 4, "mi": 5}, 2.66)],
)
def test_the_papers_worked_example_of_qalys(tmp_path, years, expected):
    """The paper prints 2.19 for the first patient, which leaves out the infarction."""
    years = years | {"died": 5}
    forms = "".join(f'{name} = {{ form = "logistic" }}\n' for name in years if name != "died")
    rows = "".join(
        f"{name},intercept,-50,0\n{name},year={year},100,0\n" for name, year in years.items()
    )
    utilities = FIXED._equations.structure.utilities
    stated = "".join(
        f"utilities.{key} = {utilities[key]}\n" for key in ("alive", "ihd", "mi", "amputation")
    )
    model = own_model(tmp_path, forms + 'died = { form = "logistic", fatal = true }', rows, stated)
    result = model.simulate(
        pd.DataFrame({"age": [50]}), death_year_credit=0, replicates=10, **QUIET
    )
    assert result["qalys"] == pytest.approx(expected, abs=1e-9)
    assert result["life_years"] == pytest.approx(4)


def branch(key, number):
    bits = (key + (number + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


def plain_lifetime(p, key, shift, treated):
    """The paper's Tables 2 to 4, written out. Only the random numbers are the engine's."""
    age, female, start = p.age - p.duration - 52.59, p.sex == "female", int(p.duration)
    base = path = (p.hba1c - 7.09, (p.sbp - 135.09) / 10, p.cholesterol_ratio - 5.23)
    seen, smoker = [base, base], p.smoker
    had = {"stroke": -math.ceil(p.stroke_years_ago)} if p.stroke else {}
    qalys = cost = 0
    for k in range(math.ceil(120 - p.age)):
        t, year = start + k, start + k + 1

        def chance(number, k=k):
            return ((branch(key, 128 * k + number) >> 12) + 0.5) / 2**52

        h, s, c = ((a + b) / 2 for a, b in zip(*seen[-2:], strict=True))
        if k:
            path = (
                -0.024
                + 0.144 * math.log(year)
                - 0.333 * (year == 2)
                + 0.759 * path[0]
                + 0.085 * base[0],
                0.030 + 0.039 * math.log(year) + 0.717 * path[1] + 0.127 * base[1],
                -0.021 + 0.526 * path[2] + 0.252 * base[2],
            )
            if t % 3 == 0:
                odds = math.exp(
                    -4.020
                    - 0.203 * year
                    - 0.027 * age
                    - 0.489 * female
                    + 1.878 * smoker
                    + 4.879 * p.smoker
                )
                smoker = chance(13) < odds / (1 + odds)
        seen.append((path[0] + shift * (k < treated), *path[1:]))
        order = []
        for place in range(8):
            order.append(place)
            other = int(chance(127 - place) * (place + 1))
            order[place], order[other] = order[other], order[place]
        died, log_ratio = False, math.log(1 + c / 5.23)
        for number in order:
            shape, score = [
                (
                    1.150,
                    -5.310
                    + 0.031 * age
                    - 0.471 * female
                    + 0.125 * h
                    + 0.098 * s
                    + 1.498 * log_ratio,
                ),
                (1.711, -8.018 + 0.093 * age + 0.066 * (p.bmi - 27.77) + 0.157 * h + 0.114 * s),
                (
                    1.257,
                    -4.977
                    + 0.055 * age
                    - 0.826 * female
                    - 1.312 * p.afro_caribbean
                    + 0.346 * smoker
                    + 0.118 * h
                    + 0.101 * s
                    + 1.190 * log_ratio
                    + 0.914 * ("ihd" in had)
                    + 1.558 * ("heart_failure" in had),
                ),
                (
                    1.497,
                    -7.163
                    + 0.085 * age
                    - 0.516 * female
                    + 0.355 * smoker
                    + 0.128 * h
                    + 0.276 * s
                    + 0.113 * c
                    + 1.428 * p.atrial_fibrillation
                    + 1.742 * ("heart_failure" in had),
                ),
                (
                    1.451,
                    -8.718 + 0.435 * h + 0.228 * s + 2.436 * p.pvd + 1.812 * ("blindness" in had),
                ),
                (1.154, -6.464 + 0.069 * age + 0.221 * h),
                (1.865, -10.016 + 0.404 * s + 2.082 * ("blindness" in had)),
                (0.154, -6.373 + (0.081 if female else 0.104) * age + 0.307 * smoker),
            ][number]
            rise = (t + 1) ** shape - t**shape if number < 7 else gompertz(shape, t)
            if chance(number) < 1 - math.exp(-math.exp(score) * rise):
                if died := number == 7:
                    break
                if number > 1 or "mi" not in had:
                    had.setdefault(COMPLICATIONS[number], k)
        if not died and MAJOR & set(had):
            first = min(had[name] for name in MAJOR & set(had))
            log_age, mi, stroke = (
                math.log((p.age + first) / 52.59),
                had.get("mi") == k,
                had.get("stroke") == k,
            )
            if first == k:
                odds = math.exp(-3.251 + 2.772 * log_age + 0.114 * h + 2.640 * mi + 1.048 * stroke)
                died = chance(8) < odds / (1 + odds)
            else:
                score = (
                    -5.124
                    + 4.731 * log_age
                    + 0.109 * c
                    + 3.939 * mi
                    + 1.119 * (had.get("mi", k) < k)
                    + 2.807 * stroke
                    + 1.585 * ("renal_failure" in had)
                    + 1.032 * ("amputation" in had)
                )
                died = chance(9) < 1 - math.exp(-math.exp(score) * gompertz(0.003, k - first))
        losses = dict(
            zip(COMPLICATIONS, [0.090, 0.108, 0.055, 0.164, 0.280, 0.074, 0], strict=True)
        )
        lived = 0.5 if died else 1
        qalys += lived * (0.78 - sum(losses[name] for name in had))
        yearly = 100 * (k < treated) + 700 * ("stroke" in had)
        cost += (lived * yearly + 5000 * (had.get("mi") == k) + 900 * died) / 1.035 ** (k + 0.5)
        if died:
            break
    return k + lived, qalys, cost + 20, *(had.get(name, -1) >= 0 for name in COMPLICATIONS)


def gompertz(shape, time):
    return (math.exp(shape * (time + 1)) - math.exp(shape * time)) / shape


def test_a_plain_loop_gives_every_patients_result(cohort, rng):
    count = len(cohort)
    patients = cohort.assign(
        duration=rng.integers(0, 2, count) * rng.uniform(0, 15, count),
        **{
            name: 1 * (rng.random(count) < 0.2) for name in ("stroke", "pvd", "atrial_fibrillation")
        },
    )
    patients["age"] += patients["duration"]
    patients["stroke_years_ago"] = patients["stroke"] * rng.uniform(0.1, 9, count)
    arms = {
        "usual": Treatment(),
        "new": Treatment(shifts={"hba1c": -0.8}, years=7, yearly_cost=100),
    }
    cost = ed.Outcome(
        states={"stroke": 700}, events={"mi": 5000, "death": 900}, start=20, discount=0.035
    )
    result = FIXED.simulate(
        patients, strategies=arms, outcomes={"cost": cost}, replicates=4, by="sex", **QUIET
    )
    expected = [
        np.mean(
            [
                plain_lifetime(p, branch(branch(branch(branch(1, 0), 0), p.Index), r), *arm)
                for r in range(4)
            ],
            axis=0,
        )
        for p in patients.itertuples()
        for arm in ((0, 0), (-0.8, 7))
    ]
    table = result.tables()["by_person"]
    columns = ["life_years", "qalys", "cost", *(f"{name}_risk" for name in COMPLICATIONS)]
    np.testing.assert_allclose(table[columns], expected, atol=1e-7)
    women = np.array(expected)[1::2][patients.sex == "female"].mean(axis=0)
    assert result["cost"].sel(sex="female", strategy="new") == pytest.approx(women[2])
    assert result["risk"].sel(sex="female", strategy="new", event="mi") == pytest.approx(women[5])
    assert result["qalys"].sel(sex="all").mean() == pytest.approx(np.mean(expected, axis=0)[1])


def test_hazards_give_their_closed_forms(tmp_path):
    model = own_model(
        tmp_path,
        'w = { form = "weibull" }\ng = { form = "gompertz" }',
        "w,intercept,-4,0\nw,shape,1.6,0\ng,intercept,-5,0\ng,shape,0.2,0\ng,(age_at_origin-40)/10,0.5,0",
    )
    patient = pd.DataFrame({"age": [63], "duration": [3]})
    result = model.simulate(patient, years=10, curves_by_person=True, **QUIET)
    t = 3 + np.arange(1, 11)
    hazards = [np.exp(-4) * (t**1.6 - 3**1.6), np.exp(-4) * (np.exp(0.2 * t) - np.exp(0.6)) / 0.2]
    expected = 1 - np.exp(-np.array(hazards))
    curves = result["cumulative_incidence"][:2]
    assert (abs(curves - expected) < 4 * np.sqrt(expected * (1 - expected) / 200_000)).all()
    np.testing.assert_allclose(result["cumulative_incidence_by_person"][0, :2], curves)


def test_uncertainty_that_noise_hides_is_not_reported_as_none(tmp_path):
    model = own_model(tmp_path, 'e = { form = "logistic" }', "e,intercept,0,0.01")
    for seed in range(8):
        result = model.simulate(
            pd.DataFrame({"age": [50]}),
            years=1,
            replicates=100,
            draws=50,
            seed=seed,
            progress=False,
        )
        assert result["risk"][:, 0].std() > 0.01 / 4  # The true sd, by the logistic's slope.


@pytest.mark.parametrize(("replicates", "rough"), [(20, True), (5000, False)])
def test_a_decision_says_when_noise_rules_its_draws(replicates, rough):
    patient = pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv").head(1)
    shifts = {"hba1c": draws(np.linspace(-1.5, -0.5, 40))}
    result = FIXED.simulate(
        patient,
        strategies={"usual": Treatment(), "drug": Treatment(shifts=shifts)},
        replicates=replicates,
        draws=40,
        **QUIET,
    )
    decision = ed.Decision(0 * result["qalys"], result["qalys"])
    assert ("uncertainty is rough" in decision.caveat) == rough


def test_parameter_uncertainty_and_noise_are_told_apart(tmp_path):
    model = own_model(tmp_path, 'e = { form = "logistic" }', "e,intercept,0,0.2")
    result = model.simulate(
        pd.DataFrame({"age": [50]}), years=1, replicates=100, draws=4000, **QUIET
    )
    row = result.uncertainty("risk").iloc[0]
    true_sd = (1 / (1 + np.exp(-0.2 * np.random.default_rng(1).normal(size=10**6)))).std()
    # The two variances are alike, and each is known to sqrt(2 / 4000) of its size.
    assert row.noise_in_a_draw == pytest.approx(np.sqrt((0.25 - true_sd**2) / 100), rel=4 * 0.012)
    assert row.parameter_sd == pytest.approx(true_sd, rel=4 * 0.026)
    assert result.unadjusted("risk")[:, 0].std() > 1.3 * row.parameter_sd
    # Forty batch means give the error to within 1 / sqrt(78) of itself.
    assert row.mcse == pytest.approx(
        np.hypot(row.noise_in_a_draw, true_sd) / 4000**0.5, rel=4 / 78**0.5
    )


def same(first, second):
    for name in first.quantities:
        np.testing.assert_array_equal(first[name], second[name])
    pd.testing.assert_frame_equal(
        *(own.tables()["by_person"] for own in (first, second)), check_exact=True
    )


def uncertain_run(cohort, **settings):
    arms = {
        "a": Treatment(),
        "b": Treatment(shifts={"sbp": -10, "smoker": -1}, yearly_cost=draws(np.arange(6.0))),
    }
    return RiskEquations("ukpds").simulate(
        cohort, **{"strategies": arms, "replicates": 30, **QUIET, **settings}
    )


def test_results_depend_on_the_seed_and_not_on_threads_or_chunks(cohort):
    usual = uncertain_run(cohort)
    same(usual, uncertain_run(cohort, workers=1, chunk=10**7))
    same(usual, uncertain_run(cohort, workers=5, chunk=137))
    assert (usual["qalys"] != uncertain_run(cohort, seed=2)["qalys"]).all()


def test_a_local_dask_cluster_gives_the_same_from_a_script_with_no_guard(cohort, tmp_path):
    cohort.to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "script.py").write_text(
        "import epidraws as ed\n"
        "ed.simulate.RiskEquations('ukpds').simulate('p.csv', draws=4, seed=1, chunk=9000, "
        "dask=True).save('r.nc')"
    )
    usual = RiskEquations("ukpds").simulate(cohort, draws=4, **QUIET)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=300)
    for name in usual.quantities:
        np.testing.assert_array_equal(ed.load(tmp_path / "r.nc")[name], usual[name])


def test_a_dask_worker_lost_midway_changes_nothing(cohort):
    from distributed import Client, LocalCluster

    settings = {"replicates": 300, "chunk": 3000}
    usual, killed_after = uncertain_run(cohort, **settings), []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim, pid = next(iter(client.run(os.getpid).items()))

        def kill_when_busy():
            while cluster.scheduler.n_tasks < 40:
                time.sleep(0.005)
            os.kill(pid, signal.SIGKILL)
            killed_after.append(cluster.scheduler.n_tasks)

        threading.Thread(target=kill_when_busy, daemon=True).start()
        same(usual, uncertain_run(cohort, dask=cluster.scheduler_address, **settings))
        assert victim not in cluster.scheduler.workers
        assert killed_after[0] < cluster.scheduler.n_tasks / 2


def test_memory_does_not_grow_with_lifetimes(cohort):
    peaks = []
    for replicates in (40, 4000, 20_000):
        tracemalloc.start()
        FIXED.simulate(cohort, replicates=replicates, years=1, **QUIET)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # One byte a lifetime would add 3 MB.
    assert peaks[2] < peaks[1] + 1_000_000


def test_a_treatment_that_does_nothing_gains_exactly_nothing_and_one_that_works_is_decided_on(
    cohort,
):
    arms = {
        "usual": Treatment(),
        "sham": Treatment(shifts={"hba1c": 0}),
        "drug": Treatment(shifts={"hba1c": -1}, yearly_cost=300),
    }
    result = uncertain_run(cohort, strategies=arms, draws=20)
    assert not result["incremental_qalys"].sel(strategy="sham").any()
    icers = ed.Decision(result["cost"], result["qalys"]).icers().set_index("strategy")
    gain = result["incremental_qalys"].sel(strategy="drug").mean()
    assert icers.icer["drug"] == pytest.approx(300 * result["life_years"][:, 2].mean() / gain)


def test_a_users_own_joint_draws_replace_the_coefficients(cohort):
    table = FIXED.coefficients.drop(columns="se")
    deadly = table.assign(
        coefficient=table.coefficient
        + 50 * (table.equation + table.term).eq("other_deathintercept")
    )
    both = pd.concat([table.assign(draw=1), deadly.assign(draw=2)[::-1]])
    result = RiskEquations("ukpds", coefficients=both).simulate(cohort, replicates=2, **QUIET)
    usual = FIXED.simulate(cohort, replicates=2, **QUIET)
    np.testing.assert_allclose(result.unadjusted("life_years"), [usual["life_years"], 0.5])
    with pytest.raises(ed.InputError, match="every draw needs all"):
        RiskEquations("ukpds", coefficients=both[1:])


def test_other_units_and_names_give_the_same_result(cohort):
    theirs = (
        cohort.rename(columns={"sex": "Gender"})
        .assign(
            A1c=(cohort.hba1c - 2.152) / 0.09148,
            total_cholesterol=cohort.cholesterol_ratio * 50,
            hdl=50,
        )
        .drop(columns=["hba1c", "cholesterol_ratio"])
        .replace({"Gender": {"male": "M", "female": "F"}, "smoker": {0: "no", 1: "Yes"}})
    )
    ours = FIXED.simulate(
        theirs, columns={"hba1c": "A1c", "sex": "Gender"}, units="mmol/mol", replicates=4, **QUIET
    )
    assert ours["qalys"] == pytest.approx(FIXED.simulate(cohort, replicates=4, **QUIET)["qalys"])


def test_an_intercept_may_be_spelt_as_r_prints_it():
    theirs = FIXED.coefficients.replace({"term": {"intercept": "(Intercept)", "shape": "Shape"}})
    read = RiskEquations("ukpds", coefficients=theirs).coefficients
    pd.testing.assert_frame_equal(read, FIXED.coefficients)


def test_a_shift_must_state_its_unit_where_there_are_two(cohort):
    def gain(table, unit, **treatment):
        strategies = {"usual": Treatment(), "drug": Treatment(**treatment)}
        result = FIXED.simulate(table, units=unit, strategies=strategies, replicates=20, **QUIET)
        return result["incremental_qalys"].item()

    theirs = cohort.assign(hba1c=(cohort.hba1c - 2.152) / 0.09148)
    with pytest.raises(ed.InputError, match="in mmol/mol, like the table, or in percent"):
        gain(theirs, "mmol/mol", shifts={"hba1c": -1})
    expected = gain(cohort, None, shifts={"hba1c": -1})
    assert expected > 0
    for shift, unit in ((-1, "percent"), (-1 / 0.09148, "mmol/mol")):
        assert gain(theirs, "mmol/mol", shifts={"hba1c": shift}, units=unit) == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("name", "message"), [("QALYs", "spelt 'qalys'"), ("health", "no amounts")]
)
def test_an_outcome_that_would_come_to_zero_is_refused(cohort, name, message):
    with pytest.raises(ed.InputError, match=message):
        FIXED.simulate(cohort, outcomes={name: ed.Outcome(discount=0.035)}, **QUIET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hba1c": 53}, "row 1, column 'hba1c': '53' is not plausible.*mmol/mol"),
        ({"sex": 1}, "column 'sex': '1' is not one of 'male', 'female'"),
        ({"mi": 2}, "column 'mi': '2' is not yes or no"),
        ({"sbp": np.nan}, "column 'sbp'.*has no value"),
        ({"duration": 80}, "is more than the age"),
        ({"mi_years_ago": 3}, "dates an event, but 'mi' is not yes"),
    ],
)
def test_implausible_values_are_refused_by_row(cohort, change, message):
    with pytest.raises(ed.InputError, match=message):
        FIXED.simulate(cohort.assign(**change), **QUIET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": [50, 70, 20]}, "2 of 3 patients are outside the range"),
        ({"Diabetes duration": 5}, "'Diabetes duration' is not used"),
        ({"prior MI": 1}, "'prior MI' is not used"),
        ({"heart_attack": 1}, "'heart_attack' is not used"),
        ({"mi": [1, 1, 0]}, "2 patients have an earlier event with no date"),
    ],
)
def test_doubtful_inputs_are_counted_in_a_warning(cohort, change, message):
    with pytest.warns(EpidrawsWarning, match=message):
        FIXED.simulate(cohort[:3].assign(**change), replicates=2, **QUIET)


def test_a_saved_simulation_opens_and_holds_no_row_of_a_person(cohort, tmp_path):
    result = uncertain_run(cohort, by="sex", curves_by_person=True, caveat="Simulated data.")
    result.save(tmp_path / "r.nc")
    opened = ed.load(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(opened.summary(), result.summary())
    assert not any("person" in name for name in (*opened.quantities, *opened.tables()))
    assert opened.plot().get_supxlabel() == "Simulated data."
    opened.export(tmp_path / "csv")
    exported = pd.read_csv(tmp_path / "csv/draws.csv").query(
        "quantity == 'qalys' and stratum == 'male; b'"
    )
    np.testing.assert_allclose(exported.value, result["qalys"].sel(sex="male", strategy="b"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strategies": {"a": Treatment(shifts={"hba1c": -11})}}, "past its limits.*percent"),
        (
            {
                "strategies": {"a": Treatment(yearly_cost=1)},
                "outcomes": {"costs": ed.Outcome(start=1)},
            },
            "not into 'costs'",
        ),
    ],
)
def test_a_shift_in_another_unit_or_a_cost_that_goes_elsewhere_is_warned_of(
    cohort, settings, message
):
    with pytest.warns(EpidrawsWarning, match=message):
        FIXED.simulate(cohort[:3], replicates=2, **settings, **QUIET)


def test_a_hazard_since_an_event_waits_for_it(tmp_path):
    forms = 'a = { form = "logistic" }\nd = { form = "weibull", fatal = true, since = "a" }'
    model = own_model(tmp_path, forms, "a,intercept,-50,0\nd,intercept,0,0\nd,shape,1,0")
    assert not model.simulate(pd.DataFrame({"age": [50]}), years=5, **QUIET)["risk"].any()


@pytest.mark.parametrize(
    ("form", "term", "message"),
    [
        ("", "log(duration)", "can be 0"),
        ("", "kind", "holds labels"),
        (", scale = 2", "age", "for linear paths"),
        (', when = ["b.this_year"]', "age", "Put it after"),
    ],
)
def test_equations_that_would_mislead_are_refused(tmp_path, form, term, message):
    forms = f'a = {{ form = "logistic"{form} }}\nb = {{ form = "logistic", when = ["age"] }}'
    with pytest.raises(ed.InputError, match=message):
        own_model(
            tmp_path,
            forms,
            f"a,intercept,0,0\na,{term},1,0\nb,intercept,0,0",
            'columns.kind.levels = ["x", "y"]',
        )
