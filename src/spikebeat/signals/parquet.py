"""Parquet tables, read in batches by PyArrow."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.channel import Channel, Samples, UserOptions
from spikebeat.signals.columns import HEAD_ROWS, Column, rate_in_table
from spikebeat.signals.delimited.cells import Style, local_time, looks_like_clock, looks_numeric, number_styles
from spikebeat.signals.delimited.reshaping import (
    refuse_interleaved_signals,
    with_packets_unrolled,
    without_other_sensors_rows,
)
from spikebeat.signals.tables import Block, Table, table_channels
from spikebeat.signals.unpacking import Scratch, damaged_as

MAGIC = b"PAR1"
_KIND = "Parquet file"
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def parquet_channels(path: Path, given: UserOptions, scratch: Scratch) -> list[Channel]:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise RecordingError(
            "it is a Parquet file, which needs the extra `parquet`. Install it with "
            "`uv pip install 'spikebeat[parquet]'`, or `uv pip install '.[parquet]'` in a checkout."
        ) from None

    def batches(names: Sequence[str], rows: int) -> Iterator[Any]:
        with damaged_as(_KIND), path.open("rb") as file:
            table = ParquetFile(file, buffer_size=2**20, pre_buffer=False)
            yield from table.iter_batches(rows, columns=list(dict.fromkeys(names)), use_threads=False)

    with damaged_as(_KIND), path.open("rb") as file:
        about, schema = (opened := ParquetFile(file)).metadata, opened.schema_arrow
        limits.check_channels(len(schema))
        limits.check_length(about.num_rows)
        # Run-length encoding hides the true size, so each row is charged at least one byte.
        scratch.count_unpacked(
            max(about.num_rows, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
        )
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        if (head := next(batches(flat, HEAD_ROWS), None)) is None or not head.num_rows:
            raise RecordingError("it holds no samples. Export or fetch it again.")
        styles = {name: style for name in flat if (style := _style(head[name]))}
        heads = {name: _read(head[name], style) for name, style in styles.items()}
        clocks = [head[name] for name in styles if styles[name].is_clock and not pa.types.is_duration(head[name].type)]
        start_time = local_time(str(clocks[0][0])) if clocks else None
    names = list(styles)
    columns = []
    for full_name in names:
        name, unit = words.split_unit(full_name)
        label = words.recognised_name(name) or f"column {schema.names.index(full_name) + 1}"
        columns.append(Column(name, label, unit, heads[full_name][0], styles[full_name].is_clock))

    def blocks(numbers: Sequence[int], timed: bool) -> Iterator[Block]:
        row = 1
        for batch in batches([names[n] for n in numbers], 2**18 // max(len(numbers), 4)):
            read = [_read(batch[names[n]], styles[names[n]]) for n in numbers]
            yield Block(np.arange(row, row + len(batch)), [values for values, _ in read], [kinds for _, kinds in read])
            row += len(batch)

    def tags(rows: slice, own: int) -> dict[int, Sequence[str]]:
        others = [name for name in flat if name != names[own] and not pa.types.is_temporal(head[name].type)]
        return {schema.names.index(name): list(map(str, head[name][rows].to_pylist())) for name in others}

    notes: list[str] = []
    stated_hz = rate_in_table(columns, given, notes, _described(schema.metadata or {}))
    head_cells = [heads[name][1] for name in names]
    table = Table(columns, blocks, stated_hz, tuple(notes), head_cells=head_cells, start_time=start_time)
    if not given.as_written:
        refuse_interleaved_signals(columns, tags)
        table = without_other_sensors_rows(with_packets_unrolled(table))
    if not (channels := table_channels(table, given)):
        raise RecordingError("none of its columns is a signal in plain numbers. Save it with one sample a row.")
    return channels


def _style(array: Any) -> Style | None:
    """How the column is written, or None if it holds neither numbers nor times."""
    from pyarrow import types

    if any(test(array.type) for test in (types.is_timestamp, types.is_duration, types.is_time)):
        return Style(is_clock=True)
    if any(test(array.type) for test in (types.is_integer, types.is_floating, types.is_decimal)):
        return Style()
    if _is_text(array) and (cells := [cell for cell in array[:: len(array) // 200 + 1].to_pylist() if cell]):
        if sum(map(looks_like_clock, cells)) > len(cells) / 2:
            return Style(is_clock=True)
        if sum(map(looks_numeric, cells)) > len(cells) / 2:
            return number_styles([cells])[0]
    return None


def _is_text(array: Any) -> bool:
    return "string" in str(array.type) and not hasattr(array, "dictionary")


def _read(array: Any, style: Style) -> tuple[Samples, Any]:
    if _is_text(array):
        return style.read([cell or "" for cell in array.to_pylist()])
    ticks = _TICKS_PER_SECOND[array.type.unit] if style.is_clock else 1
    if style.is_clock:
        array = array.view(f"int{array.type.bit_width}")
    values = array.cast("float64", safe=False).to_numpy(zero_copy_only=False) / ticks
    return values, np.zeros(len(values), np.int8)


def _described(metadata: dict[bytes, bytes]) -> Iterator[tuple[str, float]]:
    """The numeric entries of the table's metadata and of pandas' `attrs`."""
    pairs: dict[str, Any] = {key.decode(errors="replace"): value for key, value in metadata.items()}
    with suppress(ValueError, TypeError, RecursionError):
        pairs |= json.loads(pairs.get("PANDAS_ATTRS", "{}"))
    for key, value in pairs.items():
        with suppress(ValueError, TypeError, OverflowError):
            yield str(key), float(value)
