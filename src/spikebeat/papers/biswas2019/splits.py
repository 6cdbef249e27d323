"""Which windows of a recording CorNET is trained on, and which it is tested on."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spikebeat.errors import SpikebeatError
from spikebeat.tasks.pulse.windows import HOP_S, WINDOW_S

HEADS = ("rate", "identity")
#: A window shares samples with this many on each side of it.
OVERLAPPING = round(WINDOW_S / HOP_S) - 1


@dataclass(frozen=True)
class Split:
    """The windows of a recording are divided into `parts`, and each fold tests one of them."""

    assignment: Literal["in turn", "at random", "in blocks"]
    parts: int
    #: Whether the windows that overlap a test window are kept out of training.
    guarded: bool

    def windows(self, count: int, fold: int, record: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Training and test windows. Recordings start at different parts, so a fold covers all phases of exercise."""
        numbers = np.arange(count)
        part = numbers * self.parts // count if self.assignment == "in blocks" else numbers % self.parts
        if self.assignment == "at random":
            part = np.random.default_rng([seed, record]).permutation(part)
        test = numbers[part == (fold + record) % self.parts]
        apart = np.abs(numbers[:, None] - test) > (OVERLAPPING if self.guarded else 0)
        return numbers[apart.all(axis=1)], test


#: By protocol and head. The paper leaves out one window at a time for the rate, which is "in turn" with as many parts
#: as windows. For identity it names five folds and no guard.
_SPLITS = {
    "paper": {"rate": Split("in turn", 25, guarded=True), "identity": Split("at random", 5, guarded=False)},
    "blocks": dict.fromkeys(HEADS, Split("in blocks", 5, guarded=True)),
}


def check_head(head: str) -> None:
    if head not in HEADS:
        raise SpikebeatError(f"CorNET has no head '{head}'. Choose {' or '.join(HEADS)}.")


def find_split(protocol: str, head: str) -> Split:
    check_head(head)
    if protocol not in _SPLITS:
        raise SpikebeatError(f"CorNET has no protocol '{protocol}'. Choose {' or '.join(_SPLITS)}.")
    return _SPLITS[protocol][head]
