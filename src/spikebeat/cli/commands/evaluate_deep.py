"""`spikebeat evaluate` for the networks that torch trained: `pulse`, `cornet`, `rhythm` and `spiking-cfc`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from spikebeat.catalogue import load_task
from spikebeat.cli import options
from spikebeat.cli.console import print_json, print_note, progress_bar, results_console
from spikebeat.cli.options import flag
from spikebeat.cli.training import training_session
from spikebeat.errors import SpikebeatError

if TYPE_CHECKING:
    from spikebeat.tasks.rhythm.database import Labelled
    from spikebeat.tasks.rhythm.ecg import Ecg
    from spikebeat.training.origin import Origin

_COUNTED_ONLY = (
    "No chip runs this network: its operations are counted. The filter and the STFT are not priced.",
    "Its `real` part carries real numbers and no spikes, so each of those connections counts on every step.",
)


def evaluate_pulse(
    data: options.DataOption = Path(),
    database: Annotated[
        str,
        flag(
            "--database NAME",
            "A folder or .tar.xz under --data: spc2015, or WFDB records of PPG with their beats in .atr files.",
        ),
    ] = "spc2015",
    protocol: Annotated[
        str,
        flag(
            "--protocol NAME",
            "What to score: test is the held-out records, and validation those that `train pulse --fold` left out.",
        ),
    ] = "test",
    weights: options.WeightsOption = None,
    no_acceleration: Annotated[bool, flag("--no-acceleration", "Show the network the PPG alone.")] = False,
    backend: options.CpuBackendOption = "emulator",
    energy_model: options.EnergyModelOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Score the pulse network, in fixed point, on subjects that it was not trained on."""
    from spikebeat.backends import deploy
    from spikebeat.energy import load_energy_models
    from spikebeat.signals.databases import database_folder
    from spikebeat.tasks.pulse import scoring
    from spikebeat.tasks.pulse.database import unseen_records
    from spikebeat.tasks.pulse.network import DESIGN

    network, deployed, models = DESIGN.load(weights), deploy(backend), load_energy_models(energy_model)
    with database_folder(data, database) as folder, progress_bar("pulse") as progress:
        records = unseen_records(folder.parent, protocol, network.origin, folder.name)
        scores = scoring.evaluate_pulse(records, deployed, network, models, not no_acceleration, progress)
    _show_rates({"network": "pulse", "database": database, "protocol": protocol, "backend": backend} | scores, as_json)


def evaluate_cornet(
    data: options.DataOption = Path(),
    head: Annotated[str | None, flag("--head NAME", "The network's output: rate or identity.  [default: rate]")] = None,
    protocol: Annotated[
        str | None,
        flag(
            "--protocol NAME",
            "How recordings are split into parts: paper, by single windows, or blocks, by stretches.  [default: paper]",
        ),
    ] = None,
    folds: Annotated[
        int | None, flag("--folds N", "Test this many of the parts, each trained anew.  [default: 1]", min=1)
    ] = None,
    parts: Annotated[
        int | None,
        flag("--parts N", "Split each recording into this many parts.  [default: the protocol's own]", min=2, max=1000),
    ] = None,
    per_recording: Annotated[bool, flag("--per-recording", "Give each recording a rate network of its own.")] = False,
    all_recordings: Annotated[
        bool, flag("--all-recordings", "Train and test within TEST_* too, as the paper does.")
    ] = False,
    weights: Annotated[Path | None, flag("--weights FILE", "Score a file from `train cornet` instead.")] = None,
    checkpoints: Annotated[
        Path | None,
        flag("--resume NAME", "Keep unfinished work in NAME.checkpoints, and resume from it."),
    ] = None,
    epochs: options.EpochsOption = None,
    seed: options.SeedOption = 0,
    energy_model: Annotated[
        list[str] | None,
        flag("--energy-model NAME|FILE", "Another processor's costs to price with, beside arm. May be repeated."),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Train CorNET (Biswas 2019) anew under a protocol and score it, or score stored weights.

    It needs the extra `deep`, and spc2015 under --data.
    """
    from spikebeat.energy import load_energy_model
    from spikebeat.tasks.pulse.database import held_out_records, training_records

    if weights and any((head, protocol, folds, parts, per_recording, all_recordings, checkpoints, epochs, seed)):
        raise SpikebeatError("--weights scores a trained network as it is. Leave out the flags that set up training.")
    models = [load_energy_model(name) for name in ("arm", *(energy_model or ()))]
    for model in models:
        if not model.costs.multiply_add:
            raise SpikebeatError(f"CorNET has no spikes for '{model.name}' to price. Give a processor, such as cpu.")
    with training_session(checkpoints, seed, epochs) as session:
        from spikebeat.papers.biswas2019 import network as cornet

        if weights:
            scores = cornet.evaluate_head(data, *cornet.CorNet.load(weights), models)
        else:
            records = training_records(data) + (held_out_records(data) if all_recordings else [])
            chosen = head or "rate", protocol or "paper"
            scores = cornet.evaluate_protocol(records, *chosen, session, models, folds or 1, parts, per_recording)
    _show_rates({"network": "cornet"} | scores, as_json)


def evaluate_rhythm(
    weights: options.WeightsOption = None,
    data: options.DataOption = Path(),
    database: options.DatabaseOption = "chapman",
    fold: options.FoldOption = None,
    drop_leads: options.DropLeadsOption = 0,
    lead: options.OneLeadOption = None,
    snr_db: options.SnrOption = None,
    backend: options.CpuBackendOption = "emulator",
    target: options.TargetOption = "loihi2",
    energy_model: options.EnergyModelOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Score the 12-lead network, in fixed point, on patients that it was not trained on."""
    from spikebeat.drawing.wording import model_notes
    from spikebeat.runner.single import Runner
    from spikebeat.tasks.rhythm.features import DESIGN
    from spikebeat.tasks.rhythm.scoring import Degradation, evaluate, summarise_evaluation, task_method
    from spikebeat.tasks.task import Settings

    degradation, network = Degradation(drop_leads, lead, snr_db, seed), DESIGN.load(weights)
    settings = Settings(backend=backend, target=target, weights=weights, energy_models=energy_model or ())
    with Runner(load_task("rhythm"), settings) as runner:
        examples = _unseen(data, database, network.origin, fold)
        evaluation = evaluate(examples, task_method(runner.run_recording), degradation)
    about: dict[str, Any] = {"network": "rhythm", "parameters": network.parameters, "backend": backend}
    summary = summarise_evaluation(evaluation, network.origin, runner.energy_models, **about, database=database)
    _show(summary | {"target": target}, [runner.task.result_type.off_chip, *model_notes(runner.energy_models)], as_json)


def evaluate_spiking_cfc(
    weights: Annotated[Path, flag("--weights FILE", "A file from `train spiking-cfc`.")],
    data: options.DataOption = Path(),
    database: options.DatabaseOption = "chapman",
    fold: options.FoldOption = None,
    drop_leads: options.DropLeadsOption = 0,
    lead: options.OneLeadOption = None,
    snr_db: options.SnrOption = None,
    energy_model: options.EnergyModelOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Score the network of Huang 2024 on patients that it was not trained on, and price its operations.

    It needs the extra `deep`.
    """
    from spikebeat.training.deep import require_deep

    require_deep()
    from spikebeat.drawing.wording import model_notes
    from spikebeat.energy import load_energy_models
    from spikebeat.papers.huang2024.network import LEVELS, PAPER_MODELS, SpikingCfc, spiking_cfc_method
    from spikebeat.tasks.rhythm.scoring import Degradation, evaluate, summarise_evaluation

    degradation, (model, origin) = Degradation(drop_leads, lead, snr_db, seed), SpikingCfc.load(weights)
    energy_models = load_energy_models([*(energy_model or ()), *PAPER_MODELS])
    evaluation = evaluate(_unseen(data, database, origin, fold), spiking_cfc_method(model), degradation)
    about = {"network": "spiking-cfc", "parameters": model.trained_parameters, "backend": "torch", "database": database}
    summary = summarise_evaluation(evaluation, origin, energy_models, LEVELS, **about)
    _show(summary, [*_COUNTED_ONLY, *model_notes(energy_models)], as_json)


def _unseen(data: Path, database: str, origin: "Origin", fold: int | None) -> "Iterator[tuple[Labelled, Ecg]]":
    from spikebeat.tasks.rhythm.database import for_testing, open_database, readable

    with open_database(data, database) as found, progress_bar(database) as report:
        chosen = for_testing(found, origin, fold)
        for done, example in enumerate(readable(chosen, print_note)):
            report(done, len(chosen))
            yield example


def _show(summary: dict[str, Any], notes: Sequence[str], as_json: bool) -> None:
    from spikebeat.tasks.rhythm.scoring import print_evaluation

    if as_json:
        print_json(summary | {"notes": list(notes)})
    else:
        print_evaluation(summary, notes, results_console())


def _show_rates(scores: dict[str, Any], as_json: bool) -> None:
    from spikebeat.tasks.pulse.scoring import print_scores

    if as_json:
        print_json({"schema": 1} | scores)
    else:
        print_scores(scores, results_console())


COMMANDS = {
    "evaluate pulse": evaluate_pulse,
    "evaluate cornet": evaluate_cornet,
    "evaluate rhythm": evaluate_rhythm,
    "evaluate spiking-cfc": evaluate_spiking_cfc,
}
