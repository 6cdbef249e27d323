"""`spikebeat train classifier`, `train liquid` and `train svm`: the models that learn from annotated beats."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from spikebeat.catalogue import PRESETS, load_preset
from spikebeat.cli import options, training
from spikebeat.cli.console import announce, print_json, print_note, progress_bar, results_console
from spikebeat.cli.flag_groups import SpanFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.errors import RecordingError, SettingsError
from spikebeat.text import listing, printable

if TYPE_CHECKING:
    from spikebeat.energy import EnergyModel
    from spikebeat.tasks.ecg.classifiers.learning import Training

#: Static power is left out, since learning need not run in real time.
_LEVELS = ("events", "dynamic")
_CHECKPOINT = "liquid.npz"
#: The description of an SVM's training data names at most this many records.
_MAX_NAMED_RECORDS = 30

NoiseOption = Annotated[
    list[Path] | None,
    flag("--noise RECORD", "Noise without a heartbeat, or a folder of it, to mix in; may be repeated."),
]


@with_flag_groups
def train_classifier(
    *,
    records: options.RecordsArgument,
    out: Annotated[Path, flag("--out FILE", "Write the weights here, for `run --classifier`.")],
    start_from: Annotated[
        str | None,
        flag("--start-from shipped|FILE", "Personalise the shipped weights, or a file's.  [default: start anew]"),
    ] = None,
    noise: NoiseOption = None,
    rhythms: Annotated[
        list[Path] | None,
        flag("--rhythms RECORD", "A record or folder with ventricular rhythms marked but no beats; may be repeated."),
    ] = None,
    af_file: Annotated[
        Path | None, flag("--af FILE", "Weights from `train af` to take over.  [default: the shipped ones]")
    ] = None,
    exclude: options.ExcludeOption = None,
    backend: Annotated[
        str,
        flag("--backend NAME", "Where learning runs: emulator, lava, lava-stock or loihi2."),
    ] = "emulator",
    target: options.RunTargetOption = None,
    preset: Annotated[
        str, flag("--preset NAME", "The classifier: default, cxquad, assisted or amirshahi2019.")
    ] = "default",
    lead: Annotated[
        str | None,
        flag(
            "--lead NAME|NUMBER",
            "The channel to learn from.  [default: every ECG lead; with --start-from, the one that `run` reads]",
        ),
    ] = None,
    span: SpanFlags,
    energy_model: options.EnergyModelOption = None,
    seed: options.SeedOption = 0,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Train the beat classifier by R-STDP, or adapt it to one patient.

    With --target cxquad it trains that chip's own classifier, off the chip and within its limits.
    """
    from spikebeat.backends import deploy
    from spikebeat.energy import load_energy_models
    from spikebeat.papers.das2018.network import RateSettings
    from spikebeat.signals.recording import open_channels, open_recording
    from spikebeat.tasks.ecg.classifiers.learning import BeatClassifier, TrainingSettings
    from spikebeat.tasks.ecg.classifiers.variants import tachycardia_examples
    from spikebeat.tasks.ecg.presets import read_classifier
    from spikebeat.tasks.ecg.reference import open_annotated

    if preset == "default" and target == "cxquad":
        preset = "cxquad"
    if (noise or rhythms or af_file) and (start_from or preset not in ("default", "cxquad")):
        raise SettingsError("--noise, --rhythms and --af are for a new default classifier. Leave them out.")
    if af_file and preset == "cxquad":
        raise SettingsError("CxQuad has no core left for the neuron af. Leave out --af.")
    if preset not in PRESETS:
        raise SettingsError(
            f"--preset {preset} is not a kind of classifier. Choose default, cxquad, assisted or amirshahi2019.\n"
            "A classifier learns at the annotated beats, so a file with a liquid or its settings would have no effect."
        )
    if isinstance((chosen := load_preset(preset)).settings, RateSettings):
        raise SettingsError(
            f"The preset '{preset}' has no classifier of its own. Choose default, cxquad, assisted or amirshahi2019.\n"
            "The liquids learn while they run, and `spikebeat train svm` fits the supervised readout of Das 2018."
        )
    shipped = chosen.classifier
    assert isinstance(shipped, BeatClassifier)
    start = None if not start_from else shipped if start_from == "shipped" else read_classifier(start_from, chosen)
    kind = type(start or shipped)
    if preset != "default" and kind is not type(shipped):
        chooser = "--target" if target == preset else "--preset"
        raise SettingsError(f"{start_from} holds another kind of classifier than {preset}'s. Leave out {chooser}.")
    learning_target = target if target not in (None, kind.target) else kind.LEARNING_TARGET or kind.target
    models, deployed = load_energy_models(energy_model), deploy(backend, learning_target)
    training.check_out(out, overwrite, [None if start_from == "shipped" else start_from, af_file])
    paths, trained_on = training.chosen_records(records, exclude, span.from_s, span.to_s)
    rhythm_paths, rhythm_names = training.chosen_records(rhythms, None) if rhythms else ({}, "")
    noise_paths, noise_names = training.chosen_records(noise, None) if noise else ({}, "")
    trained_on += f", the rhythms of {rhythm_names}" * bool(rhythms) + f", the noise of {noise_names}" * bool(noise)

    examples = []
    with progress_bar("Measuring beats") as report:
        annotated = [open_annotated(path, lead=lead, **vars(span)) for path in paths.values()]
        for done, (subject, record) in enumerate(zip(paths, annotated, strict=True), 1):
            examples += kind.examples(record, start is None, subject)
            report(done, len(paths))
        if not start:
            noises = [channel for path in noise_paths.values() for channel in open_channels(path, fs_hz=span.fs_hz)]
            examples += kind.varied_examples(dict(zip(paths, annotated, strict=True)), seed, noises)
        examples += [tachycardia_examples(open_recording(path), name) for name, path in rhythm_paths.items()]
    with progress_bar("Learning") as report:
        learn = start.personalise if start else kind.train
        names = training.record_names([*paths.values(), *rhythm_paths.values()])
        trained = learn(examples, TrainingSettings(deployed, trained_on, seed, report, af_file, names))
    with training.saving(out, overwrite) as scratch:
        trained.weights.save(scratch)

    summary = {"schema": 1, "out": str(out), "backend": backend, "seed": seed, **_summary(trained, models)}
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)


@with_flag_groups
def train_liquid_command(
    *,
    records: options.RecordsArgument,
    out: Annotated[Path, flag("--out FILE", "Write the liquid here, for `run --preset`.")],
    target: options.TargetOption = "loihi2",
    noise: NoiseOption = None,
    exclude: options.ExcludeOption = None,
    start_from: Annotated[
        str | None,
        flag(
            "--start-from shipped|FILE",
            "Continue from the shipped liquid with --neurons neurons, or from a file's.  [default: start anew]",
        ),
    ] = None,
    neurons: Annotated[
        int | None,
        flag("--neurons N", "The number of neurons in the liquid.  [default: 96, or the file's]", min=4, max=512),
    ] = None,
    updates: Annotated[
        int, flag("--updates N", "Batches to learn from, of 92 s of ECG or twice that.", min=10, max=10**6)
    ] = 16_000,
    noise_gain: Annotated[
        float,
        flag("--noise-gain FACTOR", "Teach it to follow beats through so many times more noise.", min=0.25, max=4),
    ] = 1.0,
    mismatch: Annotated[
        float | None,
        flag(
            "--mismatch SHARE", "Train for this device variation.  [default: 0.1 on a chip with shared weights, else 0]"
        ),
    ] = None,
    lead: Annotated[
        str | None,
        flag("--lead NAME|NUMBER", "The channel to learn from.  [default: every ECG lead]"),
    ] = None,
    span: SpanFlags,
    seed: options.SeedOption = 0,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Train a liquid that finds beats, within the limits of a chip.

    If it is interrupted, the same command resumes it.
    """
    from spikebeat.compiler import load_target
    from spikebeat.signals.recording import open_channels
    from spikebeat.tasks.ecg.detectors.liquid import load_liquid, save_liquid
    from spikebeat.tasks.ecg.presets import SHIPPED_LIQUIDS, HeartSettings
    from spikebeat.tasks.ecg.reference import open_annotated
    from spikebeat.tasks.ecg.train.design import Recipe
    from spikebeat.tasks.ecg.train.recipe import train_liquid

    if mismatch is not None and not 0 <= mismatch <= 0.5:
        raise SettingsError(f"--mismatch is {mismatch:g}, and must be from 0 to 0.5. For 10%, give 0.1.")
    start = load_liquid(start_from) if start_from not in (None, "shipped") else None
    neurons = neurons or (start.neurons if start else Recipe.neurons)
    if start_from == "shipped":
        if neurons not in SHIPPED_LIQUIDS:
            sizes = ", ".join(map(str, sorted(SHIPPED_LIQUIDS)))
            raise SettingsError(f"No shipped liquid has {neurons} neurons. Give --neurons one of {sizes}.")
        start = HeartSettings(neurons=neurons).liquid()
    elif start and start.neurons != neurons:
        raise SettingsError(f"{start_from} has {start.neurons} neurons, and keeps them. Leave --neurons out.")
    chip = load_target(target)
    recipe = Recipe(neurons, updates, mismatch, seed, noise_gain=noise_gain, start_from=start)
    training.check_out(out, overwrite)
    paths, trained_on = training.chosen_records(records, exclude, span.from_s, span.to_s)
    annotated = {
        f"{path.resolve().parent.name}/{subject}": open_annotated(path, needs_beats=False, lead=lead, **vars(span))
        for subject, path in paths.items()
    }
    noise_paths, noise_names = training.chosen_records(noise, None) if noise else ({}, "")
    noises = [channel for path in noise_paths.values() for channel in open_channels(path, fs_hz=span.fs_hz)]
    trained_on += f", with the noise of {noise_names}" if noises else ""

    with training.checkpoints(out, "liquid*.npz") as folder, progress_bar("Training") as report:
        trained = train_liquid(annotated, noises, chip, recipe, trained_on, folder / _CHECKPOINT, report, print_note)
        with training.saving(out, overwrite) as scratch:
            save_liquid(trained.liquid, scratch)
    liquid = trained.liquid
    synapses = sum(projection.pre.size for projection in liquid.network.projections.values())
    if as_json:
        about = {"target": chip.name, "trained_on": trained_on, "seed": seed, "neurons": neurons, "synapses": synapses}
        scores = {"latency_ms": liquid.latency_ms, "beats": trained.beats, "errors": trained.errors}
        print_json({"schema": 1, "out": str(out), **about, **scores})
    else:
        print(printable(f"Wrote {out}: liquid {liquid.identifier}."))
        print(f"It has {synapses:,} synapses, and fires {liquid.latency_ms} ms after a beat.")
        print(f"In {trained.beats:,} beats that it learned from, it has {trained.errors:,} missed or false.")
        flags = shlex.join(["--preset", str(out), "--target", target])
        print(printable(f"Score it on other patients: spikebeat evaluate heart-rate RECORDS {flags}"))


@with_flag_groups
def train_svm(
    *,
    paths: options.RecordsArgument,
    out: Annotated[Path, flag("--out FILE", "Write a TOML file here, for --preset.")],
    preset: Annotated[
        str, flag("--preset NAME|FILE", "The liquid: das2018, zheng2018 or a file of either.")
    ] = "das2018",
    annotator: options.AnnotatorOption = "atr",
    backend: Annotated[str, flag("--backend NAME", "What runs the liquid: emulator or lava.")] = "emulator",
    lead: options.ChannelOption = "0",
    span: SpanFlags,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Fit the supervised readout of Das 2018 to the liquid's spikes."""
    from spikebeat.backends import deploy
    from spikebeat.compiler.floating import CPU
    from spikebeat.papers.das2018 import svm
    from spikebeat.papers.das2018.network import RateSettings, save_rate_preset
    from spikebeat.runner.evaluation import find_annotated
    from spikebeat.signals import open_recording
    from spikebeat.tasks.ecg.reference import read_reference

    settings = load_preset(preset).settings
    if not isinstance(settings, RateSettings):
        raise SettingsError(f"The liquid of {preset} has no SVM readout. Choose --preset das2018 or zheng2018.")
    if out.suffix != ".toml":
        raise SettingsError(f"{out} would not be a TOML file. Give --out a name such as svm.toml.")
    training.check_out(out, overwrite, [None if preset in PRESETS else preset])
    database = find_annotated(paths, annotator)
    if database.failures:
        raise RecordingError(next(iter(database.failures.values())))
    announce(database)

    annotated = []
    for entry in database.entries:
        recording = open_recording(entry.path, lead=lead, **vars(span))
        if (reference := read_reference(recording, database.annotator)) is None:
            raise RecordingError(f"{entry.path}: its .{database.annotator} file marks no beat. Leave the record out.")
        annotated.append((recording, reference.times_s))
    names = [name[-40:] for name in training.record_names(entry.path for entry in database.entries)]
    minutes = sum(recording.duration_s for recording, _ in annotated) / 60
    trained_on = printable(f"{minutes:,.0f} minutes of {listing(names, _MAX_NAMED_RECORDS)}")
    with progress_bar("Running the liquid") as report:
        trained = svm.train_svm(settings, annotated, deploy(backend, CPU), trained_on, report)
    with training.saving(out, overwrite) as scratch:
        save_rate_preset(trained, scratch)
    if as_json:
        print_json({"schema": 1, "out": str(out), "backend": backend, "trained_on": trained_on})
    else:
        print_note(f"Wrote {out}, trained on {trained_on}. Give it to `spikebeat run` with --preset.")


def _summary(trained: "Training[Any]", models: "tuple[EnergyModel, ...]") -> dict[str, Any]:
    from spikebeat.tasks.counts import TOTAL, activity_json, fits_json, misfit_notes, price_networks

    # Static power is not reported, so the time does not matter.
    energies = price_networks(trained.activity, models, trained.draws, duration_s=0.0)

    def cost(model: "EnergyModel", level: str) -> dict[str, Any] | None:
        amount = energies[model.name][TOTAL].level(level)
        return {"uj": amount.uj, "uj_per_beat": amount.uj_per_beat} if amount else None

    return {
        "weights": trained.weights.digest,
        "trained_on": trained.weights.trained_on,
        "beats": trained.beats,
        "beats_shown": trained.draws,
        "activity": activity_json(trained.activity),
        "energy": {model.name: {level: cost(model, level) for level in _LEVELS} for model in models},
        "fits": fits_json(energies),
        "misfits": misfit_notes(energies),
    }


def _print_summary(summary: dict[str, Any]) -> None:
    from spikebeat.drawing import wording
    from spikebeat.drawing.tables import Table, print_table, say
    from spikebeat.tasks.counts import MISFIT

    console, counts = results_console(), summary["activity"]["total"]
    classes = ", ".join(f"{count:,} {label}" for label, count in summary["beats"].items())
    console.print(printable(f"Wrote {summary['out']}: weights {summary['weights']}."), soft_wrap=True)
    console.print(f"Trained on {summary['trained_on']}.")
    console.print(
        f"{summary['beats_shown']:,} beats were drawn from {classes}. Learning on {summary['backend']} took "
        f"{counts['steps']:,} steps, {counts['synaptic_events']:,} synaptic events and "
        f"{counts['weight_updates']:,} weight updates."
    )
    rows = [
        (
            printable(name) + MISFIT * (summary["fits"][name] is False),
            level,
            *(wording.figure(cost and cost[key]) for key in ("uj", "uj_per_beat")),
        )
        for name, levels in summary["energy"].items()
        for level, cost in levels.items()
    ]
    print_table(Table(("Energy of learning", "Level", "µJ in all", "µJ a beat drawn"), list(rows), 2), console)
    say(console, *summary["misfits"])
    console.print(
        f"\nevents: spikes and synaptic events. dynamic: with neuron updates, weight updates and routing; "
        f"{wording.NONE} where a model has no cost for them. {wording.NOT_MEASURED}",
        style="dim",
    )


COMMANDS = {"train classifier": train_classifier, "train liquid": train_liquid_command, "train svm": train_svm}
