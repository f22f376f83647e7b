"""Finding every estimator, so that a new one needs no change outside its own package."""

import pkgutil
from importlib import import_module
from pathlib import Path


def import_estimators() -> None:
    """Import the `estimator.py` of each package in this folder.

    An estimator and its fit register themselves on import, which is how a study file finds its
    `model` and a saved file finds its class.
    """
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.ispkg:
            import_module(f"epidraws.estimate.{module.name}.estimator")
