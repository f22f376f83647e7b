"""A fit's chains, for R's coda and posterior."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epidraws.export.origin import Written, write_script
from epidraws.files import write_csv

if TYPE_CHECKING:
    from epidraws.inference.fit import Fit


def _stated(fit: "Fit") -> tuple[np.ndarray, list[str], list[str]]:
    chains = fit.chains
    facts = ["{:,} chains of {:,} draws of {:,} variables.".format(*chains.values.shape)]
    print(f"Exporting {fit.name}: {facts[0]}", flush=True)
    if "models" in fit.about or "effective_draws" in fit.about:
        facts.append(
            "These draws are a mixture or a resample: diagnostics of them say nothing of "
            "convergence."
        )
    return chains.values, chains.parameters, facts


def write_coda(fit: "Fit", folder: Path) -> Written:
    values, parameters, facts = _stated(fit)
    count = values.shape[1]
    names = pd.Series(
        [re.sub(r"[^\w\[\],.;:+<>=()-]+", "_", own, flags=re.ASCII) for own in parameters]
    )
    names = names.where(~names.duplicated(keep=False), names + "." + names.index.astype(str))
    index = "".join(f"{name} {k * count + 1} {(k + 1) * count}\n" for k, name in enumerate(names))
    (folder / "CODAindex.txt").write_text(index, encoding="ascii", newline="\n")
    for number, chain in enumerate(values, 1):
        table = pd.DataFrame(
            {"iteration": np.tile(1 + np.arange(count), len(names)), "value": chain.T.ravel()}
        )
        table.to_csv(
            folder / f"CODAchain{number}.txt",
            sep=" ",
            header=False,
            index=False,
            lineterminator="\n",
        )
    write_csv(pd.DataFrame({"name": names, "parameter": parameters}), folder / "coda-names.csv")
    return Written(facts, write_script(folder, "coda", chains=len(values)))


def write_posterior(fit: "Fit", folder: Path) -> Written:
    values, parameters, facts = _stated(fit)
    chain, iteration = 1 + np.indices(values.shape[:2]).reshape(2, -1)
    numbers = pd.DataFrame(
        {".chain": chain, ".iteration": iteration, ".draw": 1 + np.arange(len(chain))}
    )
    table = pd.DataFrame(values.reshape(len(chain), -1), columns=parameters)
    write_csv(pd.concat([table, numbers], axis=1), folder / "posterior.csv")
    return Written(facts, write_script(folder, "posterior"))
