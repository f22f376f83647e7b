"""Putting away, as JSON, what netCDF would refuse or would act upon; and taking it out again."""

import json
import re

import numpy as np
import xarray as xr

# On a variable: the attributes that are not ours.
_OTHER_ATTRIBUTES = "epidraws_attributes"
# On a group: the true name of each variable and dimension that was saved under a substitute.
_TRUE_NAMES = "epidraws_names"
# On a group: the true labels of each dimension whose labels were saved as text.
_TRUE_LABELS = "epidraws_labels"
# A name that netCDF takes has no slash, and does not start with a space or a dot.
_VALID_NAME = re.compile(r"[^/\0\s.][^/\0]*")
# This loses nothing, and saves about an eighth of an array of draws. For a very large array that
# is not worth the time.
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}
_COMPRESSED_BYTES = range(100_000, 4_000_000)


def plain_for_json(value: object) -> object:
    """What JSON holds in place of a value that it cannot: NumPy's as Python's, others as text."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def encode_group(group: xr.Dataset) -> xr.Dataset:
    """A copy of the dataset that netCDF can hold, and gives back unchanged."""
    group = group.copy()
    for variable in group.variables.values():
        _put_away_other_attributes(variable)
        is_compressed = variable.dtype.kind in "fiub" and variable.nbytes in _COMPRESSED_BYTES
        variable.encoding = dict(_COMPRESSION) if is_compressed else {}
    return _with_valid_names(_with_mixed_labels_as_text(group))


def _put_away_other_attributes(variable: xr.Variable) -> None:
    """Attributes such as `units` and `scale_factor` would change the numbers that are read."""
    attributes = variable.attrs
    ours = {key: value for key, value in attributes.items() if str(key).startswith("epidraws_")}
    others = {str(key): value for key, value in attributes.items() if key not in ours}
    if others:
        ours[_OTHER_ATTRIBUTES] = json.dumps(others, default=plain_for_json, skipkeys=True)
    variable.attrs = ours


def _with_mixed_labels_as_text(group: xr.Dataset) -> xr.Dataset:
    """netCDF cannot hold labels such as [1, "b"], which are objects and not all text."""
    mixed_labels = {}
    for name, variable in group.variables.items():
        if name in group.dims and variable.dtype == object:
            labels = variable.values.tolist()
            if not all(isinstance(label, str) for label in labels):
                mixed_labels[name] = labels
    as_text = {name: list(map(str, labels)) for name, labels in mixed_labels.items()}
    group = group.assign_coords(as_text)
    if mixed_labels:
        group.attrs[_TRUE_LABELS] = json.dumps(mixed_labels, default=plain_for_json)
    return group


def _with_valid_names(group: xr.Dataset) -> xr.Dataset:
    """The dataset with a substitute for each name that netCDF would refuse, such as "arm/site"."""
    names = dict.fromkeys([*group.variables, *group.dims])
    invalid_names = [name for name in names if not _is_valid_name(name)]
    if not invalid_names:
        return group
    true_names = {f"epidraws_name_{number}": name for number, name in enumerate(invalid_names)}
    group = group.rename({name: substitute for substitute, name in true_names.items()})
    group.attrs[_TRUE_NAMES] = json.dumps(true_names, default=plain_for_json)
    return group


def _is_valid_name(name: object) -> bool:
    return isinstance(name, str) and bool(_VALID_NAME.fullmatch(name))


def decode_group(stored: xr.Dataset) -> xr.Dataset:
    """The dataset that `encode_group` was given, from a group that was read with no decoding."""
    # Only labels can be dates. On numbers, units such as "days since onset" are a user's note.
    may_be_dates = {str(name): name in stored.dims for name in stored.variables}
    group = xr.decode_cf(stored, decode_times=may_be_dates, decode_timedelta=may_be_dates).load()

    group = group.rename(json.loads(group.attrs.pop(_TRUE_NAMES, "{}")))
    for dim, labels in json.loads(group.attrs.pop(_TRUE_LABELS, "{}")).items():
        group = group.assign_coords({dim: np.array(list(map(_as_label, labels)), dtype=object)})
    for variable in group.variables.values():
        variable.attrs |= json.loads(variable.attrs.pop(_OTHER_ATTRIBUTES, "{}"))
    return group


def _as_label(stored: object) -> object:
    """JSON turns a tuple into a list, which cannot be a label, so it comes back as text."""
    return str(tuple(stored)) if isinstance(stored, list) else stored
