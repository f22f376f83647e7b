"""Data frames of any library, as pandas frames."""

from typing import Any

import pandas as pd

from epidraws.data.limits import check_shape

# An eager frame offers Arrow's stream interface, and a lazy one can give its schema.
_SIGNS_OF_A_FRAME = ("__arrow_c_stream__", "collect_schema")


def as_pandas(frame: Any) -> pd.DataFrame | None:
    """A pandas, polars or Arrow frame, eager or lazy, as a pandas frame. None for anything else."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if not any(hasattr(frame, name) for name in _SIGNS_OF_A_FRAME):
        return None
    import narwhals
    import pyarrow

    if isinstance(frame, pyarrow.RecordBatch | pyarrow.RecordBatchReader):
        frame = pyarrow.table(frame)
    wrapped = narwhals.from_native(frame, pass_through=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    if not isinstance(wrapped, narwhals.DataFrame):
        return None
    check_shape("The table", *wrapped.shape)
    return wrapped.to_pandas()
