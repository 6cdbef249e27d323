"""The training loop for torch's networks, and their files. A resumed run gives the weights of an uninterrupted one."""

import hashlib
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import ClassVar, Generic, Literal, TypeVar

import numpy as np
import torch

from spikebeat.archive import read_archive, write_archive
from spikebeat.errors import NetworkError, SpikebeatError
from spikebeat.training.origin import Origin

FORMAT = 1
CHECKPOINT_PATTERN = "checkpoint-*.npz"
_KIND = "spikebeat checkpoint"
_PREDICTION_BATCH = 128  # examples at a time, which bounds memory
LearnerT = TypeVar("LearnerT", bound="Learner")


class Learner(torch.nn.Module):
    """A network with its loss function and its file format."""

    #: What its file says that it holds, and the arguments of `__init__`, which it keeps as attributes.
    KIND: ClassVar[str]
    SETTINGS: ClassVar[tuple[str, ...]] = ()

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    @property
    def trained_parameters(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters() if parameter.requires_grad)

    def save(self, path: Path, origin: Origin) -> None:
        header = {"origin": asdict(origin), "settings": {name: getattr(self, name) for name in self.SETTINGS}}
        write_archive(path, self.KIND, FORMAT, header, weights_of(self))

    @classmethod
    def load(cls: type[LearnerT], path: Path) -> tuple[LearnerT, Origin]:
        header, arrays = read_archive(path, cls.KIND, FORMAT, NetworkError)
        try:
            model = cls(**header["settings"])
            set_weights(model, arrays)
            return model.eval(), Origin.from_json(header["origin"])
        except (LookupError, TypeError, ValueError, RuntimeError) as error:
            fault = f"its contents are not those of a {cls.KIND}"
            raise NetworkError(f"{path} is damaged: {fault}. Train it again.") from error


@dataclass(frozen=True)
class Schedule:
    epochs: int
    batch: int
    learning_rate: float
    optimiser: Literal["adamw", "rmsprop"] = "adamw"
    weight_decay: float = 0.0
    #: Lower the learning rate to 0 along half a cosine.
    anneal: bool = True


@dataclass(frozen=True)
class Session:
    """The seed, checkpoints and callbacks of a training run."""

    seed: int = 0
    #: Overrides the schedule's number of epochs.
    epochs: int | None = None
    #: Where unfinished work is kept and looked for. The caller removes the folder once the result is safe.
    checkpoints: Path | None = None
    checkpoint_every_s: float = 10.0
    #: Called with the name of the run, the epochs done, the epochs in all and the last mean loss.
    report: Callable[[str, int, int, float], None] = lambda name, done, total, loss: None
    warn: Callable[[str], None] = warnings.warn


@dataclass(frozen=True)
class Fitted(Generic[LearnerT]):
    model: LearnerT
    #: The mean loss of each epoch.
    losses: list[float]


@contextmanager
def _single_threaded() -> Iterator[None]:
    """Run on one thread, and restore torch's random state and thread count afterwards."""
    threads = torch.get_num_threads()
    # These networks are too small to gain from threads, and sums that are split differently round differently.
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)


@_single_threaded()
def fit(
    name: str,
    build: Callable[[], LearnerT],
    inputs: np.ndarray,
    targets: np.ndarray,
    schedule: Schedule,
    session: Session,
) -> Fitted[LearnerT]:
    """Train the model that `build` makes, on `inputs` and `targets` with one example a row."""
    epochs = session.epochs or schedule.epochs
    _seed(session.seed, 0)
    model = build()
    optimiser = _optimiser(model, schedule)
    losses: list[float] = []
    checkpoint = None
    if session.checkpoints:
        # Other data, settings or starting weights make another name, so a run never resumes from a different one.
        digest = _digest(repr((schedule, epochs, session.seed)), [inputs, targets, *weights_of(model).values()])
        checkpoint = session.checkpoints / CHECKPOINT_PATTERN.replace("*", digest)
        if checkpoint.exists():
            losses = _restore(checkpoint, model, optimiser)
            checkpoint.touch()  # marks it as this run's, to be removed when the run has succeeded
            session.warn(f"{name}: going on from a checkpoint, after epoch {len(losses)} of {epochs}.")

    saved_at = time.monotonic()
    model.train()
    for epoch in range(len(losses), epochs):
        _seed(session.seed, epoch + 1)
        batches = torch.randperm(len(inputs)).tensor_split(math.ceil(len(inputs) / schedule.batch))
        total = 0.0
        for number, batch in enumerate(batches):
            if schedule.anneal:
                share = math.cos(math.pi / 2 * (epoch + number / len(batches)) / epochs) ** 2
                optimiser.param_groups[0]["lr"] = schedule.learning_rate * share
            loss = model.loss(*(torch.from_numpy(array[batch.numpy()]).float() for array in (inputs, targets)))
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            total += loss.item() * len(batch)
        if not math.isfinite(total):
            raise SpikebeatError(f"The loss of {name} is not finite in epoch {epoch + 1}. Try another --seed.")
        losses.append(total / len(inputs))
        if checkpoint and (epoch + 1 == epochs or time.monotonic() - saved_at >= session.checkpoint_every_s):
            _save(checkpoint, model, optimiser, losses)
            saved_at = time.monotonic()
        session.report(name, epoch + 1, epochs, losses[-1])
    return Fitted(model.eval(), losses)


def predict(model: Learner, inputs: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        parts = [model(batch.float()) for batch in torch.tensor(inputs).split(_PREDICTION_BATCH)]
    return torch.cat(parts).numpy()


def weights_of(model: torch.nn.Module) -> dict[str, np.ndarray]:
    return {name: tensor.numpy().copy() for name, tensor in model.state_dict().items()}


def set_weights(model: torch.nn.Module, weights: Mapping[str, np.ndarray]) -> None:
    model.load_state_dict({name: torch.tensor(weights[name]) for name in model.state_dict()})


def _seed(seed: int, stage: int) -> None:
    torch.manual_seed(int(np.random.SeedSequence([seed, stage]).generate_state(1)[0]))


def _optimiser(model: Learner, schedule: Schedule) -> torch.optim.Optimizer:
    trained = [parameter for parameter in model.parameters() if parameter.requires_grad]
    if schedule.optimiser == "rmsprop":
        # With the decay that Keras has by default.
        return torch.optim.RMSprop(trained, schedule.learning_rate, alpha=0.9, weight_decay=schedule.weight_decay)
    return torch.optim.AdamW(trained, schedule.learning_rate, weight_decay=schedule.weight_decay)


def _digest(settings: str, arrays: Sequence[np.ndarray]) -> str:
    digest = hashlib.sha256(settings.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


def _save(path: Path, model: Learner, optimiser: torch.optim.Optimizer, losses: list[float]) -> None:
    moments = {
        f"optimiser/{number}/{key}": np.asarray(value)
        for number, state in optimiser.state_dict()["state"].items()
        for key, value in state.items()
    }
    write_archive(path, _KIND, FORMAT, {"losses": losses}, weights_of(model) | moments)


def _restore(path: Path, model: Learner, optimiser: torch.optim.Optimizer) -> list[float]:
    try:
        header, arrays = read_archive(path, _KIND, FORMAT)
        set_weights(model, arrays)
        stored = optimiser.state_dict()
        for name in arrays:
            if name.startswith("optimiser/"):
                _, number, key = name.split("/")
                stored["state"].setdefault(int(number), {})[key] = torch.tensor(arrays[name])
        optimiser.load_state_dict(stored)
        return [float(loss) for loss in header["losses"]]
    except (SpikebeatError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise SpikebeatError(f"{path} is damaged, or from a newer release. Delete it to train afresh.") from error
