"""Both sexes of diabetes-us with a fixed penalty; then the men, beside `scan` and `pm.sample`."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from measure import effective_draws, in_new_process, run
from us_model import CELLS, surface

from epidraws.inference.spec import Tensor

if TYPE_CHECKING:
    import pymc

SHORT = {"chains": 2, "draws": 300}
# The sizes of the men's model.
STATES, TRANSITIONS, YEARS, AGES = 3, 2, 27, 80
AGE_SPLINES, RISK_RATIOS = 6, 66
TAYLOR_TERMS = 10


def shares(log_odds: Tensor) -> Tensor:
    """Every state's share, from the later states' log odds along the first axis."""
    import pytensor.tensor as pt

    first_state = pt.zeros((1, log_odds.shape[1]))
    return pt.special.softmax(pt.concatenate([first_state, log_odds]), axis=0)


def one_year(
    rate: Tensor, ratio: Tensor, mortality: Tensor, entering: Tensor, opening: Tensor
) -> tuple[Tensor, Tensor]:
    """The next year's opening shares, and this year's middle ones, as (state, age)."""
    import pytensor.tensor as pt

    no_flow = pt.zeros((1, AGES))
    death_rate = ratio * mortality / (ratio * opening).sum(axis=0)
    leaving = death_rate + pt.concatenate([rate, no_flow])
    term = closing = opening
    for order in range(1, TAYLOR_TERMS + 1):
        arriving = pt.concatenate([no_flow, rate * term[:TRANSITIONS]])
        term = (arriving - leaving * term) / order
        closing = closing + term
    closing = closing / closing.sum(axis=0)
    a_year_older = pt.concatenate([entering[:, None], closing[:, :-1]], axis=1)
    return pt.specify_shape(a_year_older, (STATES, AGES)), (opening + closing) / 2


def plain_model(data: Mapping[str, np.ndarray]) -> "pymc.Model":
    """The same statistics, with the recurrence written in PyTensor."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    def normal(name: str, *shape: int) -> Tensor:
        return pm.Normal(name, 0, 1, shape=shape)

    trend_root, wiggle_root = data["trend_root"], data["wiggle_root"]
    with pm.Model() as model:
        trend = normal("z_trend", TRANSITIONS, trend_root.shape[1]) @ trend_root.T
        wiggle = normal("z_wiggle", TRANSITIONS, wiggle_root.shape[1]) @ wiggle_root.T
        coefficient = pm.Deterministic(
            "coefficient",
            data["log_typical"][:, None] + trend + data["roughness"][:, None] * wiggle,
        )
        start_walk = normal("z_start", STATES - 1, AGE_SPLINES) @ data["start_root"].T
        log_odds = (data["start_centre"] + start_walk) @ data["age_basis_values"].T
        drift = data["drift_sd"] * normal("z_drift", STATES - 1)
        log_ratios = data["ratio_log_mean"] + data["ratio_log_sd"] * normal("z_ratio", RISK_RATIOS)

        basis = np.kron(data["year_basis_values"], data["age_basis_values"])
        rate = pt.exp(coefficient @ basis.T).reshape((TRANSITIONS, YEARS, AGES)).transpose(1, 0, 2)
        entering = shares(log_odds[:, 0, None] + drift[:, None] * np.arange(1, YEARS + 1)).T
        ratio = pt.concatenate([[1.0], pt.exp(log_ratios)])[data["ratio_of"][0]]
        by_year = [rate, ratio, pt.as_tensor(data["mortality"][0]), entering]
        start = pt.specify_shape(shares(log_odds), (STATES, AGES))
        (_, middle), _ = pytensor.scan(one_year, by_year, [start, None])

        row, cell, _ = data["terms"].T
        cases, size = data["cases"], data["size"]
        predicted = pt.zeros(len(cases))[row].inc(data["weights"] * middle.ravel()[cell])
        pm.Potential("observed", cases * pt.log(predicted) + (size - cases) * pt.log1p(-predicted))
    return model


def child(task: str) -> dict[str, Any]:
    """Fit "both" sexes; or time the men's fit, by "ours" or by the "plain" model."""
    import warnings

    import pymc as pm

    warnings.simplefilter("ignore")
    if task == "both":
        return {"converged": surface(CELLS).fit(seed=1, progress=False).diagnose().converged}
    men = surface(CELLS.query("sex == 'male'"))
    started = time.perf_counter()
    if task == "ours":
        posterior = men.fit(seed=1, warmup=300, progress=False, **SHORT).groups["posterior"]
    else:
        posterior = pm.sample(
            model=plain_model(men._spec().data),
            tune=300,
            cores=2,
            random_seed=1,
            progressbar=False,
            **SHORT,
        ).posterior
    coefficient = posterior["coefficient"].values
    draws = coefficient.reshape(*coefficient.shape[:2], -1)  # (chain, draw, parameter)
    return {
        "seconds": time.perf_counter() - started,
        "effective": effective_draws(draws),
        "mean": draws.mean(axis=(0, 1)).tolist(),
        "sd": draws.std(axis=(0, 1)).tolist(),
    }


def main() -> None:
    in_new_process(__file__, "ours")  # So that the model is compiled before anything is timed.
    both = in_new_process(__file__, "both")
    print(
        f"both sexes: {both['wall']:.0f} s, peak {both['peak_gb']:.2f} GB, converged "
        f"{both['converged']}",
        flush=True,
    )
    results = []
    for task in ("ours", "plain"):
        measured = in_new_process(__file__, task)
        results.append(measured)
        print(
            f"{task}: {measured['seconds']:.1f} s, {measured['effective']:.0f} effective draws, "
            f"{measured['wall']:.1f} s as a process",
            flush=True,
        )
    ours, plain = results
    error = np.array(ours["sd"]) * np.sqrt(1 / ours["effective"] + 1 / plain["effective"])
    gaps = np.abs(np.subtract(ours["mean"], plain["mean"]) / error)
    print(f"largest gap in means: {gaps.max():.1f} errors")


run(main, child)
