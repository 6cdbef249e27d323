"""The tasks as Python calls."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spikebeat.backends import Board
from spikebeat.catalogue import load_task
from spikebeat.files import NameOrFile
from spikebeat.runner.single import Runner
from spikebeat.signals.recording import in_python_terms
from spikebeat.tasks.ecg.assembly import NetworkSource
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.detectors import Detector
from spikebeat.tasks.ecg.encoders.choice import EncoderChoice
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.task import Settings, Source

if TYPE_CHECKING:
    from spikebeat.tasks.pulse.task import PulseResult
    from spikebeat.tasks.rhythm.task import RhythmResult


def analyse(
    source: Source,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    preset: NameOrFile = "default",
    encoder: EncoderChoice | None = None,
    detector: "NetworkSource | Detector | None" = None,
    latency_ms: float | None = None,
    classifier: "NetworkSource | Classifier | None" = None,
    classes: str | Sequence[str] | None = None,
    dt: float | None = None,
    exporter: str | None = None,
    reset: str | None = None,
    classify: bool = True,
    species: str | float | None = None,
    backend: str | None = None,
    target: NameOrFile | None = None,
    prune: bool = False,
    mismatch: float = 0.0,
    seed: int = 0,
    board: Board | None = None,
    measure_power: bool = False,
    energy_models: Sequence[NameOrFile] | NameOrFile | None = (),
    battery_mah: float | None = None,
    radio: str | None = None,
) -> EcgResult:
    """Heart rate, labelled beats, activity and energy of one ECG, as `spikebeat run` gives them.

    Args:
        source: The path of a file or WFDB record, or an array of samples in any unit. NaN marks a gap.
        fs: The sampling rate in Hz, from 50 to 20,000, where the source has none of its own. An array needs it.
        lead: The channel's name, or its number from 0. By default lead II, or else the first ECG.
        from_s: Where to start, in seconds. Times in the result still count from the start of the source.
        to_s: Where to stop, in seconds from the start of the source. By default at its end.
        preset: What finds and labels the beats: `default`, `low-power`, `cxquad`, `assisted`, `assisted-low-power`,
            `unsupervised`, `unsupervised-cxquad`, a paper's method (`das2018`, `das2018-svm`, `zheng2018`,
            `amirshahi2019`), a TOML file, or a file from `spikebeat train liquid`.
        encoder: What feeds your own networks: `levels` or `delta`, with any settings after a comma, such as
            `delta,step_ms=2`; an `Encoder`; or a function that takes the samples and their rate in Hz, and returns
            spikes as (steps, channels). By default the one that a network's file states, or that has its input's size.
        detector: Your own network, in place of the preset's: a saved, NIR or netx file, a `Network`, a `nir.NIRGraph`,
            or a `Detector`. It fires its population `beat`, or its one output neuron, after each beat.
        latency_ms: The time from an R peak to the detector's spike, in ms. By default the one that its file states.
        classifier: A file from `spikebeat train classifier`; or your own network, as for `detector`, with an output
            neuron for each class; or a `Classifier`. It takes the `codes` or the `windows` that `encode` gives.
        classes: The class of each of its outputs, such as `N,S,V`. By default those that its file states, or else N, S,
            V, F and Q for five outputs, and the first four of these for four.
        dt, exporter, reset: As for `read_network`.
        classify: False leaves the classifier out, and labels every beat Q.
        species: `human`, `infant`, `dog`, `rabbit`, `rat` or `mouse`, or how many times as fast to clock the networks,
            from 1 to 12. By default an adult human, with a check that the signal is such an ECG.
        backend: What runs the networks: `lava`, `lava-stock`, `emulator` or `loihi2`. By default `lava` where it is
            installed and there is no mismatch, and else `emulator`.
        target: The chip to compile for: `loihi2`, `loihi1`, `cxquad` or a TOML file; or `cpu` for floating point. By
            default `loihi2`, or `cpu` for a network that needs floating point.
        prune: Drop a neuron's weakest inputs where it has more than the target allows.
        mismatch: The device variation of an analogue chip, as a share from 0 to 1: 0.1 is 10%. Only the emulator runs
            it.
        seed: The seed that draws the mismatch.
        board: The `Board` to use, for the backends `loihi2` and `cortex-m`.
        measure_power: Read the board's power probe, for the backend `loihi2`.
        energy_models: Names or TOML files of costs to price with, beside `cxquad`, `loihi` and `loihi2`.
        battery_mah: A battery's capacity in mAh, to estimate how long it lasts.
        radio: What the device's radio sends: `raw`, `beats` or `episodes`. By default each beat.

    Returns:
        An `EcgResult`.

    Raises:
        SpikebeatError: The source cannot be read, has no rate in that range, or lasts under 5 s; a name or
            file in the settings is wrong; the liquid does not fit the target; or the backend cannot run here.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> samples, fs_hz = get_toy_ecg()
        >>> result = spikebeat.analyse(samples, fs=fs_hz, to_s=20, backend="emulator")
        >>> round(result.heart_rate[0].bpm), result.beats[0].label
        (120, 'N')
        >>> list(result.activity), list(result.energy)
        (['liquid', 'classifier'], ['cxquad', 'loihi', 'loihi2'])
        >>> uj_per_beat = result.energy["loihi"]["total"].dynamic.uj_per_beat
    """
    settings = Settings(
        fs_hz=fs,
        lead=lead,
        from_s=from_s,
        to_s=to_s,
        preset=preset,
        encoder=encoder,
        detector=detector,
        latency_ms=latency_ms,
        classifier=classifier,
        classes=classes,
        dt=dt,
        exporter=exporter,
        reset=reset,
        classify=classify,
        species=species,
        backend=backend,
        target=target,
        prune=prune,
        mismatch=mismatch,
        seed=seed,
        board=board,
        measure_power=measure_power,
        energy_models=energy_models,
        battery_mah=battery_mah,
        radio=radio,
    )
    return _run("ecg", source, settings)


def analyse_rhythm(
    source: Source,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    weights: NameOrFile | None = None,
    backend: str | None = None,
    target: NameOrFile | None = None,
    prune: bool = False,
    board: Board | None = None,
    energy_models: Sequence[NameOrFile] = (),
) -> "RhythmResult":
    """Scores for six abnormalities of a 12-lead ECG, with activity and energy, as `spikebeat rhythm` gives them.

    Args:
        source, fs: As for `analyse`.
        lead: Use this channel alone, by its name or its number from 0. By default all of the twelve leads that the
            source has.
        from_s, to_s: As for `analyse`.
        weights: A file from `spikebeat train rhythm`, in place of the shipped network.
        backend, target, prune, board, energy_models: As for `analyse`.

    Returns:
        A `RhythmResult`.

    Raises:
        SpikebeatError: The source cannot be read, or no stretch of it has enough clear beats; a name or file in the
            settings is wrong; a network does not fit the target; or the backend cannot run here.

    Example:
        One lead is enough to run, and the result says which are missing.

        >>> from sleepecg import get_toy_ecg
        >>> samples, fs_hz = get_toy_ecg()
        >>> result = spikebeat.analyse_rhythm(samples, fs=fs_hz, to_s=10, backend="emulator")
        >>> list(result.scores), len(result.missing_leads)
        (['AF', '1dAVb', 'LBBB', 'RBBB', 'SB', 'ST'], 11)
    """
    settings = Settings(
        fs_hz=fs,
        lead=lead,
        from_s=from_s,
        to_s=to_s,
        weights=weights,
        backend=backend,
        target=target,
        prune=prune,
        board=board,
        energy_models=energy_models,
    )
    return _run("rhythm", source, settings)


def analyse_pulse(
    source: Source,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    weights: NameOrFile | None = None,
    backend: str | None = None,
    target: NameOrFile | None = None,
    prune: bool = False,
    board: Board | None = None,
    energy_models: Sequence[NameOrFile] = (),
) -> "PulseResult":
    """Heart rate from wrist PPG, with activity and energy, as `spikebeat pulse` gives it.

    Args:
        source, fs: As for `analyse`.
        lead: The channel that is the PPG, by its name or its number from 0. By default all that are named as one.
        from_s, to_s: As for `analyse`.
        weights: A file from `spikebeat train pulse`, in place of the shipped network.
        backend, target, prune, board, energy_models: As for `analyse`.

    Returns:
        A `PulseResult`.

    Raises:
        SpikebeatError: The source cannot be read, has no PPG or lasts under 8 s; a name or file in the settings is
            wrong; the network does not fit the target; or the backend cannot run here.

    Example:
        >>> ppg = np.sin(2 * np.pi * 1.5 * np.arange(12 * 125) / 125)  # 12 s at 90 a minute
        >>> result = spikebeat.analyse_pulse(ppg, fs=125, backend="emulator")
        >>> round(result.mean_bpm), [window.start_s for window in result.heart_rate]
        (89, [0.0, 2.0, 4.0])
    """
    settings = Settings(
        fs_hz=fs,
        lead=lead,
        from_s=from_s,
        to_s=to_s,
        weights=weights,
        backend=backend,
        target=target,
        prune=prune,
        board=board,
        energy_models=energy_models,
    )
    return _run("pulse", source, settings)


def _run(task: str, source: Source, settings: Settings) -> Any:
    with in_python_terms(), Runner(load_task(task), settings) as runner:
        return runner.run(source)
