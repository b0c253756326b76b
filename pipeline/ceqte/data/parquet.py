"""Parquet files."""

from collections.abc import Collection

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ceqte import limits
from ceqte.data.source import Request, Source, check_unpacked_size, series_of


def open_parquet(request: Request) -> Source:
    with pa.OSFile(bytes(request.path)) as file:
        parquet = pq.ParquetFile(file)
        schema, rows = parquet.schema_arrow, parquet.metadata.num_rows

    def load(positions: list[int], codes: Collection[int]) -> list[pd.Series]:
        fields = [schema.field(position) for position in positions]
        texts = [field.name for field in fields if field.type in (pa.string(), pa.large_string())]
        with pa.OSFile(bytes(request.path)) as file:
            # Read as dictionaries first, to learn how large repeated texts become written out.
            table = pq.ParquetFile(file, read_dictionary=texts).read([f.name for f in fields])
        size = sum(_written_out(chunk) for name in texts for chunk in table[name].chunks)
        check_unpacked_size(size, size, limits.MAX_WHOLE_FILE_BYTES)
        return [series_of(table[field.name].cast(field.type)) for field in fields]

    return Source(schema.names, rows, load)


def _written_out(texts: pa.DictionaryArray) -> int:
    return pc.sum(pc.binary_length(texts.dictionary).take(texts.indices)).as_py() or 0
