"""Draws the README's figure, denmark.png, from the study diabetes-denmark."""

from pathlib import Path

import numpy as np

import epidraws as ed
from epidraws.core.plots.style import add_legend, draw_ribbon, new_panels, set_title

study = ed.run("diabetes-denmark", progress=False)
figure, (left, right) = new_panels(2, 2, (4.6, 2.7))
for place, sex in enumerate(("female", "male")):
    rate = study.fits["onset"]["rate"].sel(sex=sex)
    draw_ribbon(left, 2.5 + 5 * np.arange(rate.sizes["age_group"]), 1000 * rate.values, place, sex)
    living = study.projections["from_birth"]["trace"].sel(sex=sex, state="diabetes")
    draw_ribbon(right, living["time"].values, 100 * living.values, place, sex)
set_title(left, "Fitted: onset of diabetes, Denmark 2014-2016", 60)
set_title(right, "Projected: a birth cohort living with diabetes", 60)
left.set(xlabel="Age (years)", ylabel="Onsets per 1,000 a year")
right.set(xlabel="Age (years); mean and 95% interval", ylabel="Share of the cohort (%)")
add_legend(figure, left)
figure.savefig(Path(__file__).parent / "figures/denmark.png", dpi=110)
