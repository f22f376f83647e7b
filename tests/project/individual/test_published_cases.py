"""The UKPDS model against the figures that Clarke et al. (2004) print."""

import numpy as np
import pandas as pd
import pytest

QUIET = {"seed": 1, "progress": False}


def test_the_coefficients_give_the_ratios_of_the_papers_figure_2(ukpds):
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
    table = ukpds.coefficients.query("term not in ['intercept', 'shape']")
    for name, ratios in figure.items():
        exponentiated = np.exp(table["coefficient"][table["equation"] == name])
        np.testing.assert_allclose(exponentiated, ratios, atol=0.005, rtol=0.0005, err_msg=name)


@pytest.mark.parametrize(
    ("years", "expected"),
    [({"amputation": 2, "ihd": 4, "mi": 4}, 2.135), ({"ihd": 3, "amputation": 4, "mi": 5}, 2.66)],
)
def test_the_papers_worked_example_of_qalys(ukpds, custom_model, years, expected):
    """The paper prints 2.19 for the first patient, which leaves out the infarction."""
    years = years | {"died": 5}
    forms = "".join(f'{name} = {{ form = "logistic" }}\n' for name in years if name != "died")
    rows = "".join(
        f"{name},intercept,-50,0\n{name},year={year},100,0\n" for name, year in years.items()
    )
    utilities = ukpds._equations.structure.utilities
    stated = "".join(
        f"utilities.{key} = {utilities[key]}\n" for key in ("alive", "ihd", "mi", "amputation")
    )
    model = custom_model(forms + 'died = { form = "logistic", fatal = true }', rows, stated)
    result = model.simulate(
        pd.DataFrame({"age": [50]}), death_year_credit=0, replicates=10, **QUIET
    )
    assert result["qalys"] == pytest.approx(expected, abs=1e-9)
    assert result["life_years"] == pytest.approx(4)
