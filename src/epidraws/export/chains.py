"""A fit's chains, for R's coda and posterior."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from epidraws.core.csv_files import write_csv
from epidraws.export.contents import ParameterChains
from epidraws.export.note import Written, announce_size
from epidraws.export.r_scripts import write_script

_UNFIT_FOR_CODA = re.compile(r"[^\w\[\],.;:+<>=()-]+", flags=re.ASCII)


def write_coda(chains: ParameterChains, folder: Path) -> Written:
    """The files that JAGS and BUGS write: one for each chain, and an index.

    A chain's file lists all the draws of the first parameter, then those of the second, and so on.
    The index gives the first and last line of each parameter.
    """
    facts = _announced_facts(chains)
    chain_count, draw_count, parameter_count = chains.values.shape
    names = _coda_names(chains.parameters)
    index = "".join(
        f"{name} {position * draw_count + 1} {(position + 1) * draw_count}\n"
        for position, name in enumerate(names)
    )
    (folder / "CODAindex.txt").write_text(index, encoding="ascii", newline="\n")
    iterations = np.tile(1 + np.arange(draw_count), parameter_count)
    for number, chain in enumerate(chains.values, 1):
        table = pd.DataFrame({"iteration": iterations, "value": chain.T.ravel()})
        path = folder / f"CODAchain{number}.txt"
        table.to_csv(path, sep=" ", header=False, index=False, lineterminator="\n")
    key = pd.DataFrame({"name": names, "parameter": chains.parameters})
    write_csv(key, folder / "coda-names.csv")
    return Written(facts, write_script(folder, "coda", chains=chain_count))


def write_posterior(chains: ParameterChains, folder: Path) -> Written:
    """The table that `posterior::as_draws_df` reads: a column for each parameter."""
    facts = _announced_facts(chains)
    chain, iteration = 1 + np.indices(chains.values.shape[:2]).reshape(2, -1)
    numbers = pd.DataFrame(
        {".chain": chain, ".iteration": iteration, ".draw": 1 + np.arange(len(chain))}
    )
    values = pd.DataFrame(chains.values.reshape(len(chain), -1), columns=chains.parameters)
    write_csv(pd.concat([values, numbers], axis=1), folder / "posterior.csv")
    return Written(facts, write_script(folder, "posterior"))


def _announced_facts(chains: ParameterChains) -> list[str]:
    size = "{:,} chains of {:,} draws of {:,} variables.".format(*chains.values.shape)
    announce_size(chains.provenance, size)
    if not chains.is_resampled:
        return [size]
    return [
        size,
        "These draws are a mixture or a resample: diagnostics of them say nothing of convergence.",
    ]


def _coda_names(parameters: list[str]) -> pd.Series:
    """In ASCII and with no spaces, as the index needs. Names that then agree are numbered."""
    names = pd.Series([_UNFIT_FOR_CODA.sub("_", parameter) for parameter in parameters])
    return names.where(~names.duplicated(keep=False), names + "." + names.index.astype(str))
