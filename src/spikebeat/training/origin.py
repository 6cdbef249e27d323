"""What some weights were trained on, so that no evaluation scores them on it."""

from dataclasses import dataclass
from typing import Any

#: Patients who are not kept for the test fall into this many folds, for cross-validation.
FOLDS = 3


@dataclass(frozen=True)
class Origin:
    database: str
    records: tuple[str, ...]
    seed: int
    epochs: int

    def __str__(self) -> str:
        return f"trained on {len(self.records):,} recordings of {self.database}, {self.epochs} epochs, seed {self.seed}"

    @classmethod
    def from_json(cls, stored: Any) -> "Origin":
        records = tuple(map(str, stored["records"]))
        return cls(str(stored["database"]), records, int(stored["seed"]), int(stored["epochs"]))
