"""Both sexes of diabetes-us with a fixed penalty; then the men, beside `scan` and `pm.sample`."""

import time
from typing import Any

import numpy as np
from measure import effective_draws, in_new_process, run
from us_model import CELLS, surface

SHORT = {"chains": 2, "draws": 300}


def plain_model(data: Any) -> Any:
    """The same statistics, with the recurrence written in PyTensor."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    def normal(name: str, *shape: int) -> Any:
        return pm.Normal(name, 0, 1, shape=shape)

    def shares(log_odds: Any) -> Any:
        return pt.special.softmax(
            pt.concatenate([pt.zeros((1, log_odds.shape[1])), log_odds]), axis=0
        )

    def year(rate: Any, ratio: Any, mortality: Any, entering: Any, opening: Any) -> tuple[Any, Any]:
        leaving = ratio * mortality / (ratio * opening).sum(axis=0) + pt.concatenate(
            [rate, pt.zeros((1, 80))]
        )
        term = closing = opening
        for order in range(1, 11):
            term = (pt.concatenate([pt.zeros((1, 80)), rate * term[:2]]) - leaving * term) / order
            closing = closing + term
        closing = closing / closing.sum(axis=0)
        return pt.specify_shape(
            pt.concatenate([entering[:, None], closing[:, :-1]], axis=1), (3, 80)
        ), (opening + closing) / 2

    with pm.Model() as model:
        trend = normal("z_trend", 2, data["trend_root"].shape[1]) @ data["trend_root"].T
        wiggle = normal("z_wiggle", 2, data["wiggle_root"].shape[1]) @ data["wiggle_root"].T
        coefficient = pm.Deterministic(
            "coefficient",
            data["log_typical"][:, None] + trend + data["roughness"][:, None] * wiggle,
        )
        odds = (data["start_centre"] + normal("z_start", 2, 6) @ data["start_root"].T) @ data[
            "age_basis_values"
        ].T
        drift = data["drift_sd"] * normal("z_drift", 2)
        ratios = pt.exp(data["ratio_log_mean"] + data["ratio_log_sd"] * normal("z_ratio", 66))
        basis = np.kron(data["year_basis_values"], data["age_basis_values"])
        rate = pt.exp(coefficient @ basis.T).reshape((2, 27, 80)).transpose(1, 0, 2)
        entering = shares(odds[:, 0, None] + drift[:, None] * np.arange(1, 28)).T
        ratio = pt.concatenate([[1.0], ratios])[data["ratio_of"]]
        sequences = [rate, ratio, pt.as_tensor(data["mortality"]), entering]
        (_, middle), _ = pytensor.scan(
            year, sequences, [pt.specify_shape(shares(odds), (3, 80)), None]
        )
        row, cell, _ = data["terms"].T
        predicted = pt.zeros(len(data["cases"]))[row].inc(data["weights"] * middle.ravel()[cell])
        cases, size = data["cases"], data["size"]
        pm.Potential("observed", cases * pt.log(predicted) + (size - cases) * pt.log1p(-predicted))
    return model


def child(task: str) -> dict[str, Any]:
    import warnings

    import pymc as pm

    warnings.simplefilter("ignore")
    if task == "both":
        return {"converged": surface(CELLS).fit(seed=1, progress=False).diagnose().converged}
    men = surface(CELLS.query("sex == 'male'"))
    started = time.perf_counter()
    if task == "ours":
        draws = men.fit(seed=1, warmup=300, progress=False, **SHORT).groups["posterior"][
            "coefficient"
        ]
    else:
        trace = pm.sample(
            model=plain_model(men._spec().data),
            tune=300,
            cores=2,
            random_seed=1,
            progressbar=False,
            **SHORT,
        )
        draws = trace.posterior["coefficient"]
    draws = draws.values.reshape(*draws.shape[:2], -1)
    return {
        "seconds": time.perf_counter() - started,
        "effective": effective_draws(draws),
        "mean": draws.mean(axis=(0, 1)).tolist(),
        "sd": draws.std(axis=(0, 1)).tolist(),
    }


def main() -> None:
    in_new_process(__file__, "ours")
    both = in_new_process(__file__, "both")
    print(
        f"both sexes: {both['wall']:.0f} s, peak {both['peak_gb']:.2f} GB, converged "
        f"{both['converged']}",
        flush=True,
    )
    results = {}
    for task in ("ours", "plain"):
        own = results[task] = in_new_process(__file__, task)
        seconds, effective = own["seconds"], own["effective"]
        print(
            f"{task}: {seconds:.1f} s, {effective:.0f} effective draws, {own['wall']:.1f} s as a "
            "process",
            flush=True,
        )
    ours, plain = results.values()
    error = np.array(ours["sd"]) * np.sqrt(1 / ours["effective"] + 1 / plain["effective"])
    print(
        "largest gap in means: "
        f"{np.abs(np.subtract(ours['mean'], plain['mean']) / error).max():.1f} errors"
    )


run(main, child)
