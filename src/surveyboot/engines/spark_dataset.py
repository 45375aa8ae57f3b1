"""Python objects in a Spark DataFrame, pickled into a binary column.

Rows cross into Python once. From then on Spark shuffles and caches a few large records, which
costs far less than sorting and converting every row again in each pass.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark import StorageLevel, TaskContext
from pyspark.sql import DataFrame

from surveyboot import progress
from surveyboot.engines import records
from surveyboot.engines.base import Dataset, State, Step, batch_rows, merge_states

_STATE_SLICE = 2**23  # bytes of a large array that one task merges
_COLLECT_BYTES = 2**24  # states that add up to more are merged on the executors first
_SMALL_STATE = 2**18  # what a state of unstated size counts as
_FAN_IN = 16


@dataclass(frozen=True)
class SparkDataset(Dataset):
    source: DataFrame
    parallelism: Callable[[], int]
    columns: tuple[str, ...] | None = None  # names of the source's columns; None for records
    partitions: int | None = None
    steps: tuple[Step, ...] = ()
    by_kind: bool = False  # the key of a record is 0 for a state or a refusal, and otherwise 1

    def map(self, step: Step) -> "SparkDataset":
        return replace(self, steps=(*self.steps, step))

    def shuffle(self, partitions: int) -> "SparkDataset":
        sent = self._records(partial(_addressed, _partition_keys(partitions)))
        return SparkDataset(sent.repartition(partitions, "key"), self.parallelism, None, partitions)

    @contextmanager
    def kept(self) -> Iterator["SparkDataset"]:
        frame = self._records(_by_kind)
        try:
            frame.persist(StorageLevel.MEMORY_AND_DISK_DESER)
            cached = True
        except Exception:  # serverless platforms refuse, each with its own error; we recompute
            cached = False
        try:
            yield SparkDataset(frame, self.parallelism, None, self.partitions, by_kind=True)
        finally:
            if cached:
                frame.unpersist()

    def states(self) -> Dataset:
        if self.steps or not self.by_kind:
            return super().states()
        return replace(self, source=self.source.where("key = 0"))

    def fold(self, step: Callable[[Iterator[Any]], State], size: int = 0) -> State:
        source = self._coalesced(size) if size > _STATE_SLICE else self
        tasks = source.partitions or (self.parallelism() if size else 1)
        pieces = source.map(lambda items: _pieces(step(items)))
        slices = max(math.ceil(size / _STATE_SLICE), 1)
        while tasks > 1 and tasks * max(size, _SMALL_STATE) > _COLLECT_BYTES:
            routed = pieces.map(partial(_route_pieces, slices, tasks))
            tasks = math.ceil(tasks / _FAN_IN)
            pieces = routed.shuffle(slices * tasks).map(_merge_pieces)
        merged = _merge_pieces(_collected(pieces._records(_unaddressed)))
        progress.advance(1.0)
        return _joined(merged)

    def to_frame(self, schema: Any) -> DataFrame:
        """The items, which are Arrow tables, as a DataFrame."""
        items = partial(_items, self.columns, self.steps)
        names = schema.names

        def batches(source: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for table in items(source):
                yield from table.rename_columns(names).to_batches()

        return self.source.mapInArrow(batches, schema)

    def _coalesced(self, size: int) -> "SparkDataset":
        """Fewer, longer tasks, so that their states do not outweigh the rows."""
        if self.partitions is None:
            return self
        wanted = max(self.parallelism(), self.partitions * _STATE_SLICE // size)
        tasks = min(self.partitions, wanted)
        return replace(self, source=self.source.coalesce(tasks), partitions=tasks)

    def _records(self, address: Step) -> DataFrame:
        steps = (*self.steps, address)
        if self.by_kind:
            return self.source.mapInPandas(partial(_pandas_udf, steps), records.SCHEMA)
        # pandas would turn 64-bit ids into floats beside a null, so rows are staged as Arrow.
        items = partial(_items, self.columns, steps)
        return self.source.mapInArrow(partial(_arrow_udf, items), records.SCHEMA)


def _collected(frame: DataFrame) -> Iterator[Any]:
    """Spark 4 can send records as Arrow, in half the time."""
    if hasattr(type(frame), "toArrow"):
        return records.decode(records.of_batches(frame.toArrow().to_batches()))
    return records.decode(row[1:] for row in frame.collect())


def _pandas_udf(steps: Iterable[Step], frames: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    items = _through(steps, records.decode(records.of_frames(frames)))
    return (batch.to_pandas() for batch in records.encode(items))


def _arrow_udf(items: Step, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return records.encode(items(batches))


def _items(
    columns: tuple[str, ...] | None, steps: Iterable[Step], batches: Iterator[pa.RecordBatch]
) -> Iterator[Any]:
    if columns is None:
        return _through(steps, records.decode(records.of_batches(batches)))
    return _through(steps, _tables(columns, batches))


def _through(steps: Iterable[Step], items: Iterator[Any]) -> Iterator[Any]:
    for step in steps:
        items = iter(step(items))
    yield from items


def _tables(columns: tuple[str, ...], batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + batch.num_rows, size + batch.nbytes
        if rows >= batch_rows(len(columns)) or size >= 2**26:
            yield pa.Table.from_batches(held).rename_columns(columns)
            held, rows, size = [], 0, 0
    if rows:
        yield pa.Table.from_batches(held).rename_columns(columns)


def _unaddressed(items: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    return ((0, item) for item in items)


def _by_kind(items: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    return ((int(not isinstance(item, dict)), item) for item in items)


def _addressed(keys: list[int], items: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    return ((keys[partition], value) for partition, value in items)


@cache
def _partition_keys(partitions: int) -> list[int]:
    """A key for each partition, by Spark's Murmur3, so that none is left empty or doubled.

    Under another hash the results would be the same and only the load less even.
    """
    keys = np.arange(partitions * 40, dtype=np.uint32)
    word = _rotate(keys * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    word = (_rotate(word ^ np.uint32(42), 13) * np.uint32(5) + np.uint32(0xE6546B64)) ^ np.uint32(4)
    word = (word ^ (word >> np.uint32(16))) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> np.uint32(13))) * np.uint32(0xC2B2AE35)
    target = (word ^ (word >> np.uint32(16))).view(np.int32).astype(np.int64) % partitions
    chosen = np.arange(partitions)
    chosen[target] = keys
    return chosen.tolist()


def _rotate(words: Any, bits: int) -> Any:
    return (words << np.uint32(bits)) | (words >> np.uint32(32 - bits))


def _pieces(state: State) -> Iterator[tuple[tuple[Any, int, Any], Any]]:
    """((key, slice number, the whole array's shape), value), with large arrays in slices."""
    for key, value in state.items():
        if isinstance(value, np.ndarray) and value.nbytes > _STATE_SLICE:
            flat, step = value.reshape(-1), _STATE_SLICE // value.itemsize
            for number, start in enumerate(range(0, flat.size, step)):
                yield (key, number, value.shape), flat[start : start + step]
        else:
            yield (key, 0, None), value


def _route_pieces(slices: int, tasks: int, pieces: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    """Adjacent tasks merge, since they hold the pieces of the same strata."""
    context, groups = TaskContext.get(), math.ceil(tasks / _FAN_IN)
    group = (context.partitionId() if context else 0) % tasks // _FAN_IN
    return ((piece[0][1] % slices * groups + group, piece) for piece in pieces)


def _merge_pieces(pieces: Iterator[Any]) -> Iterable[Any]:
    total: State = {}
    for key, value in pieces:
        merge_states(total, {key: value})
    return total.items()


def _joined(pieces: Iterable[Any]) -> State:
    state: State = {}
    for (key, number, shape), value in pieces:
        if shape is None:
            state[key] = value
            continue
        if key not in state:
            state[key] = np.empty(shape, value.dtype)
        start = number * (_STATE_SLICE // value.itemsize)
        state[key].reshape(-1)[start : start + value.size] = value
    return state
