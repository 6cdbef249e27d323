"""Print the tables of `evaluate beats`."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console

from spikebeat.drawing import wording
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.energy import LEVELS
from spikebeat.tasks.counts import MISFIT, misfit_note
from spikebeat.tasks.ecg.evaluate.protocols import ANNOTATED, ECTOPIC_LABELS, END_TO_END, SCORE_NAMES
from spikebeat.tasks.ecg.findings import AAMI_CLASSES
from spikebeat.text import printable

_POSITIONS = {ANNOTATED: "annotated", END_TO_END: "end to end"}
_BLINDNESS = {
    True: "Not blind: the {} learned from some of these records.",
    None: "Not known to be blind: the {}'s file does not rule out that it learned from these records.",
    False: "",
}


def print_evaluation(summary: Mapping[str, Any], baselines: Sequence[Mapping[str, Any]], console: Console) -> None:
    kinds = {kind: name for kind, name in _POSITIONS.items() if kind in summary}
    seeds, personal_s = summary["seeds"], summary["personal_s"]
    own = f" and the first {personal_s:g} s of each test record" if personal_s else ""
    rest = f"all but the first {summary['scored_from_s']:g} s of " if summary["scored_from_s"] else ""
    tested = f"{rest}{wording.plural(len(summary['test_records']), 'record')}. Backend {summary['backend']}."
    if "mismatch" in summary:
        tested += f" Mismatch {summary['mismatch']:.0%}, on the chip of seed {summary['chip_seed']}."
    if seeds:
        spread = f"Mean ± standard deviation of seeds {seeds[0]} to {seeds[-1]}." if seeds[1:] else f"Seed {seeds[0]}."
        trained = f"trained on {len(summary['training_records'])} records{own}"
        console.print(f"{summary['protocol']}: {trained}, and tested on {tested} {spread}")
    else:
        console.print(f"{summary['protocol']}: the weights as they are, tested on {tested}")
    for stage in ("detector", "classifier"):
        say(console, _BLINDNESS[summary[f"{stage}_seen"]].format(stage))
    scores: list[tuple[str, ...]] = [
        (printable(method["method"]), name, ectopic, *(_percent(method[kind][ectopic][key]) for key in SCORE_NAMES))
        for method in (summary, *baselines)
        for kind, name in kinds.items()
        for ectopic in ECTOPIC_LABELS
    ]
    print_table(
        Table(("Method", "Beats", "Class", *(f"{name} (%)" for name in SCORE_NAMES.values())), scores, 3), console
    )

    for kind, name in kinds.items():
        rows: list[tuple[str, ...]] = [
            (label, *(f"{count:,}" for count in counts))
            for label, counts in zip([*AAMI_CLASSES, "false"], summary[kind]["confusion"][0], strict=True)
        ]
        heading = name.capitalize() + (f", seed {seeds[0]}" if seeds else "") + "\nreference \\ label"
        print_table(Table((heading, *AAMI_CLASSES, "missed"), rows), console)

    energies: list[tuple[str, ...]] = [
        (
            name,
            printable(model) + MISFIT * (model in summary[kind]["misfits"]),
            *(wording.figure(levels[level]["mean"]) for level in LEVELS),
        )
        for kind, name in kinds.items()
        for model, levels in summary[kind]["uj_per_beat"].items()
    ]
    print_table(Table(("µJ a beat", "Model", *LEVELS), energies, 2), console)
    say(console, *(misfit_note(model, problem) for model, problem in summary[ANNOTATED]["misfits"].items()))
    operations = wording.figure(summary[ANNOTATED]["off_chip_operations_per_beat"])
    console.print(
        f"\nEnergy is the classifier's alone. Its encoding takes {operations} operations a beat off the chip, which "
        f"are not in these figures. {wording.NOT_MEASURED}"
    )


def _percent(figure: Mapping[str, Any]) -> str:
    return wording.fixed(figure["mean"]) + ("" if figure["sd"] is None else f" ± {figure['sd']:.1f}")
