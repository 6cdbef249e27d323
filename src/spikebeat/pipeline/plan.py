"""Check the settings and compile the networks, before any recording is read."""

from dataclasses import dataclass
from typing import Any

from spikebeat.backends import default_backend
from spikebeat.backends.registry import INSTALL_LAVA, backend_class
from spikebeat.compiler import Program, check_fit, compile
from spikebeat.compiler.floating import CPU
from spikebeat.compiler.pruning import PRUNED
from spikebeat.energy import EnergyModel, load_energy_models
from spikebeat.energy.wearable import check_battery
from spikebeat.errors import BackendError, SettingsError
from spikebeat.pipeline.presets import Finder, Labeller, Stage, finding_stage, heart_of, labelling_stage
from spikebeat.pipeline.settings import NameOrFile, Settings
from spikebeat.tasks.ecg.heart import CLASSIFIER, LIQUID, build_heart
from spikebeat.tasks.ecg.presets import ASSISTED_OF

HEART = "heart"


@dataclass(frozen=True)
class Plan:
    settings: Settings
    backend: str
    #: That of `settings`, unless the target is too small for it.
    preset: NameOrFile
    finding: Stage[Finder]
    #: None where the classifier was left out, or does not fit the target.
    labelling: Stage[Labeller] | None
    #: One, of `heart` or of the liquid alone; or those of a liquid and a classifier that step at different rates.
    programs: dict[str, Program]
    energy_models: tuple[EnergyModel, ...]
    #: What the user should know about these settings.
    notes: tuple[str, ...]

    @property
    def target(self) -> str:
        """The liquid's."""
        return next(iter(self.programs.values())).target

    @property
    def stages(self) -> dict[str, Stage[Any]]:
        return {LIQUID: self.finding} | ({CLASSIFIER: self.labelling} if self.labelling else {})


def make_plan(settings: Settings) -> Plan:
    notes: list[str] = []
    backend = _choose_backend(settings, notes)
    energy_models = load_energy_models(settings.energy_models)
    check_battery(settings.battery_mah)
    options: dict[str, Any] = {"prune": settings.prune, "mismatch": settings.mismatch, "seed": settings.seed}

    preset = _preset_that_fits(settings, notes)
    finding, labelling = finding_stage(preset, settings.target), None
    programs = {LIQUID: compile(finding.network, settings.target or finding.target, **options)}
    if settings.classify:
        stage = labelling_stage(preset, settings.classifier)
        if parts := heart_of(finding, stage):
            name, network, target, beside = HEART, build_heart(*parts), settings.target or finding.target, {}
        else:
            name, network, target, beside = CLASSIFIER, stage.network, settings.target or stage.target, programs
        if target == CPU:
            labelling, programs = stage, beside | {name: compile(network, CPU, **options)}
        elif (fit := check_fit(network, target, **options)).program:
            labelling, programs = stage, beside | {name: fit.program}
        else:
            notes.append(
                f"Every beat is labelled Q, since the classifier does not fit {fit.target.name}: "
                + " ".join(violation.problem for violation in fit.violations)
            )
    elif settings.classifier:
        raise SettingsError("--classifier and --no-classifier contradict each other. Give one of them.")

    if settings.prune:
        notes += [f"In the {name}, {each}" for name in programs for each in programs[name].cautions if PRUNED in each]
    floating = [name for name, program in programs.items() if program.target == CPU]
    if floating and backend not in ("emulator", "lava"):
        rounding = ", or round it to a chip's integers with --target loihi2" if floating == [CLASSIFIER] else ""
        raise BackendError(
            f"The {floating[0]} is in floating point, for the target {CPU}, and the {backend} backend runs only "
            f"Loihi's integers.\nChoose the backend lava or emulator{rounding}."
        )
    if len(programs) > 1 and settings.board and (settings.board.host or settings.board.name):
        raise BackendError(
            "This liquid and this classifier are two runtimes, and each takes a board of its own.\n"
            "Name a --partition with two free boards, or add --no-classifier."
        )
    return Plan(settings, backend, preset, finding, labelling, programs, energy_models, tuple(notes))


def _preset_that_fits(settings: Settings, notes: list[str]) -> NameOrFile:
    """A chip that holds none of a shipped preset's liquids gets a smaller one, or else that of `assisted`."""
    asked, target = settings.preset, settings.target
    if asked not in ASSISTED_OF or target is None or target == CPU:
        return asked
    for preset in dict.fromkeys((asked, "low-power", ASSISTED_OF[str(asked)])):
        if (fit := check_fit(finding_stage(preset, target).network, target, prune=settings.prune)).fits:
            if preset != asked:
                notes.append(
                    f"No liquid of the preset {asked} fits {fit.target.name}, so {preset} ran. "
                    "`spikebeat train liquid --target` trains one within a chip's limits."
                )
            return preset
    return asked


def _choose_backend(settings: Settings, notes: list[str]) -> str:
    name = settings.backend or ("emulator" if settings.mismatch else default_backend())
    if not settings.backend and not settings.mismatch and name == "emulator":
        notes.append(f"Lava is not installed, so this ran on the emulator. To get Lava: {INSTALL_LAVA}")
    backend_class(name)
    if settings.mismatch and name != "emulator":
        raise BackendError(f"The {name} backend has no device mismatch. Choose the emulator backend.")
    if (settings.board or settings.measure_power) and name != "loihi2":
        raise BackendError(f"The {name} backend runs on the CPU, and has no board or probe. Choose the loihi2 backend.")
    return name
