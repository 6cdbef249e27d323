"""Which board to use, and what a Loihi 2's probes read."""

from dataclasses import dataclass

from spikebeat.backends.activity import Activity
from spikebeat.errors import BackendError


@dataclass(frozen=True, kw_only=True)
class Board:
    """Which board to use.

    For `loihi2` it is one under SLURM, or one on Ethernet; with neither, the environment decides. For `cortex-m` it is
    the one at `port`; without that, QEMU.

    Args:
        partition: SLURM's partition.
        name: One board under SLURM. With `flash`, the kind of board: `nrf52840-dk`, or the C file of its port.
        host: The address of a board on Ethernet.
        generation: The chip's revision as Lava names it, such as N3C1. By default Lava's own choice.
        probe_steps: Measure power as the backend closes, in a run of its own with this many steps, kept within 10,000
            to 1,000,000. By default power is not measured.
        chips: The chips on the board, which share its static power. By default 8 where SLURM's names say Kapoho Point,
            and else 1.
        read: The names of populations to read off the chip, beside its outputs.
        port: The serial port of a Cortex-M board, such as /dev/ttyACM0 or COM3.
        flash: A command that puts firmware on that board, with `{elf}` or `{hex}` for the file. With it the firmware is
            built and flashed for each program. By default the board must hold the program already.

    Raises:
        SpikebeatError: `host` is given with `partition` or `name`, `generation` is given with none of those, `flash`
            is given without `port`, or a count is below 1.

    Example:
        Making one contacts nothing. Give it to `open_backend` or `analyse`.

        >>> spikebeat.Board(partition="oheogulch", read="liquid").read
        ('liquid',)
        >>> spikebeat.Board(port="COM3").given
        ['port']
    """

    partition: str | None = None
    name: str | None = None
    host: str | None = None
    generation: str | None = None
    probe_steps: int | None = None
    chips: int | None = None
    read: tuple[str, ...] = ()
    port: str | None = None
    flash: str | None = None

    def __post_init__(self) -> None:
        if self.host and (self.partition or self.name):
            raise BackendError("A board is reached by its host, or by SLURM's partition and name, but not by both.")
        if self.generation and not (self.host or self.partition or self.name):
            raise BackendError("A chip generation goes with a board's host, partition or name. Give one of them too.")
        if self.flash and not self.port:
            raise BackendError("A board that is flashed is then reached by its serial port. Give --port too.")
        for name, count in (("probe_steps", self.probe_steps), ("chips", self.chips)):
            if count is not None and count < 1:
                raise BackendError(f"{name} is {count}, and must be at least 1.")
        object.__setattr__(self, "read", (self.read,) if isinstance(self.read, str) else tuple(self.read))

    @property
    def given(self) -> list[str]:
        """The names of the fields that are set."""
        return [name for name, value in vars(self).items() if value]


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
    #: The chips in use, and all chips on the board. Both powers leave out the static power of the unused ones.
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
