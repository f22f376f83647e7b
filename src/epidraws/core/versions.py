"""The versions that saved files record: of their format, and of the packages that made them."""

from contextlib import suppress
from functools import cache
from importlib import metadata

from epidraws.core.errors import InputError
from epidraws.core.paths import AnyPath

FORMAT_VERSION = 1
# That of a projection's file which holds its results for a few draws only.
ABRIDGED_VERSION = 2
# A file with a higher version than this is refused.
NEWEST_VERSION = 2
_RECORDED_PACKAGES = ("epidraws", "pymc", "pytensor", "nutpie", "arviz", "numpy", "xarray")


def newer_format_error(path: AnyPath, version: object) -> InputError:
    """The error for a file that a later release of epidraws wrote."""
    return InputError(
        f"{path} has format version {version}, and this epidraws cannot read it. "
        "Upgrade epidraws to open it."
    )


@cache
def package_versions() -> dict[str, str]:
    """The installed version of each package on which a result's numbers depend."""
    versions = {}
    for name in _RECORDED_PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # nutpie need not be installed.
            versions[name] = metadata.version(name)
    return versions
