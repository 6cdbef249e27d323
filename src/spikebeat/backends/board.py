"""Which Loihi 2 to use, and what its probes read."""

from dataclasses import dataclass

from spikebeat.backends.activity import Activity
from spikebeat.errors import BackendError


@dataclass(frozen=True, kw_only=True)
class Board:
    """A board by SLURM's `partition` and `name`, or by its Ethernet `host`. With none, the environment decides."""

    partition: str | None = None
    name: str | None = None
    host: str | None = None
    #: The chip's revision as Lava names it, such as N3C1. None is Lava's default.
    generation: str | None = None
    #: Measure power as the backend closes, in a run of its own with so many steps, kept within 10,000 to 1,000,000.
    probe_steps: int | None = None
    #: Chips on the board, which share its static power. None is 8 where SLURM's names say Kapoho Point, and else 1.
    chips: int | None = None
    #: Populations to read off the chip, beside its outputs.
    read: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.host and (self.partition or self.name):
            raise BackendError("A board is reached by its host, or by SLURM's partition and name, but not by both.")
        if self.generation and not (self.host or self.partition or self.name):
            raise BackendError("A chip generation goes with a board's host, partition or name. Give one of them too.")
        for name, count in (("probe_steps", self.probe_steps), ("chips", self.chips)):
            if count is not None and count < 1:
                raise BackendError(f"{name} is {count}, and must be at least 1.")
        object.__setattr__(self, "read", (self.read,) if isinstance(self.read, str) else tuple(self.read))


@dataclass(frozen=True)
class ChipCounts:
    """What the activity probe counted on all cores, and what the memory probe found on each."""

    synaptic_events: int
    neuron_updates: int
    spikes: int
    messages: int
    core_memory_shares: tuple[float, ...]


@dataclass(frozen=True)
class Measurement:
    """Power of the chips in use during one long run without the host, and the time that its steps took.

    Release 0.1.0 stored the first three fields alone: of the whole board on the recording, waits for the host included.
    """

    total_power_w: float
    static_power_w: float
    running_s: float
    #: In use, and on the board. The static power of the others has been taken off both powers.
    chips: int | None = None
    board_chips: int | None = None
    #: The long run as the emulator counts it, and as the chip did.
    counted: Activity | None = None
    probed: ChipCounts | None = None

    @property
    def total_uj(self) -> float:
        return self.total_power_w * self.running_s * 1e6

    @property
    def dynamic_uj(self) -> float:
        return (self.total_power_w - self.static_power_w) * self.running_s * 1e6
