"""A Parquet file, read within the limits of size."""

from pathlib import Path
from typing import Any

from epidraws.data.files.contents import Contents
from epidraws.data.files.formats import Format
from epidraws.data.limits import check_shape, check_unpacked_size

# A text that is stored once may be in every row, so the size is known only by reading.
_ROWS_A_BATCH = 1024


def read_parquet(path: Path, name: str) -> Contents:
    import pyarrow
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        metadata = file.metadata
        check_shape(name, metadata.num_rows, metadata.num_columns)
        row_groups = map(metadata.row_group, range(metadata.num_row_groups))
        check_unpacked_size(name, sum(group.total_byte_size for group in row_groups))
        batches, size = [], 0
        for batch in file.iter_batches(_ROWS_A_BATCH, use_threads=False):
            batches.append(batch)
            size += sum(map(_unpacked_bytes, batch.columns))
            check_unpacked_size(name, size)
        table = pyarrow.Table.from_batches(batches, file.schema_arrow)
    return Contents(Format.PARQUET, frame=table.to_pandas())


def _unpacked_bytes(column: Any) -> int:
    """The batches of a categorical column share its labels, so only its codes count."""
    return int(getattr(column, "indices", column).nbytes)
