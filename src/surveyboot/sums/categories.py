"""The distinct values of some columns, found across all blocks and then given codes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surveyboot import keys
from surveyboot.arrays import Bools, Hashes, Ints, find
from surveyboot.errors import SurveyBootError
from surveyboot.sums.rows import Rows

Label = tuple[Any, ...]


@dataclass(frozen=True)
class Coder:
    """Gives each row the code of its value. It is the part that travels to the executors."""

    columns: tuple[str, ...]
    hashes: Hashes  # sorted
    codes: Ints  # of each hash

    def __len__(self) -> int:
        return len(self.codes)

    def __call__(self, rows: Rows) -> Ints:
        """−1 for a value that has no code."""
        if not self.columns:
            return np.zeros(len(rows), dtype=np.int64)
        local, distinct = _factorised(rows, self.columns)
        return np.append(self.codes, -1)[find(self.hashes, distinct)][local]


def _factorised(rows: Rows, columns: tuple[str, ...]) -> tuple[Ints, Hashes]:
    return rows.memo(("factorised", *columns), lambda: keys.factorise(rows.table, columns))


@dataclass
class Categories:
    """The values seen so far."""

    columns: tuple[str, ...]
    limit: int
    remedy: str
    seen: dict[int, Label] = field(default_factory=dict)

    def add(self, rows: Rows, keep: Bools | None = None) -> None:
        local, distinct = _factorised(rows, self.columns)
        row = np.full(len(distinct), -1)
        kept = np.arange(len(rows)) if keep is None else np.flatnonzero(keep)
        row[local[kept]] = kept
        found = zip(distinct.tolist(), row.tolist(), strict=True)
        new = {key: at for key, at in found if at >= 0 and key not in self.seen}
        labels = keys.labels(rows.table, self.columns, np.array(list(new.values()), np.int64))
        self._extend(dict(zip(new, labels, strict=True)))

    def merge(self, other: "Categories") -> "Categories":
        self._extend(other.seen)
        return self

    def _extend(self, labels: dict[int, Label]) -> None:
        self.seen |= labels
        if len(self.seen) > self.limit:
            raise SurveyBootError(
                f"There are more than {self.limit:,} distinct values of "
                f"{', '.join(map(repr, self.columns))}. {self.remedy}"
            )

    def coded(self) -> tuple[Coder, Sequence[Label]]:
        """Codes in the order of the labels, and the labels."""
        ordered = sorted(self.seen.items(), key=lambda item: keys.label_order(item[1]))
        hashes = np.array([key for key, _ in ordered], dtype=np.uint64)
        codes = np.argsort(hashes)
        return Coder(self.columns, hashes[codes], codes), [label for _, label in ordered]
