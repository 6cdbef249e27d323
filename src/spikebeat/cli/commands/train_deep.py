"""`spikebeat train` for the networks that need torch: `pulse`, `cornet`, `rhythm` and `spiking-cfc`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from spikebeat.catalogue import load_preset
from spikebeat.cli import options
from spikebeat.cli.console import print_note
from spikebeat.cli.flag_groups import with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.cli.training import TrainingFlags


@with_flag_groups
def train_pulse(
    common: TrainingFlags,
    database: Annotated[
        list[str] | None,
        flag(
            "--database NAME",
            "A folder or .tar.xz under --data: spc2015, or WFDB records of PPG with their beats in .atr files. "
            "May be repeated.  [default: spc2015, and bidmc if it is there]",
        ),
    ] = None,
    fold: Annotated[
        int | None, flag("--fold N", "Leave out this third of the subjects, to validate on.", min=1, max=3)
    ] = None,
    variations: Annotated[
        int, flag("--variations N", "Simulated recordings for each measured one.", min=0, max=1000)
    ] = 160,
) -> None:
    """Train the pulse network in SLAYER, into a netx file. TEST_* and a third of other records are kept for the test.

    It needs the extra `deep`. If it is interrupted, the same command resumes it.
    """
    from spikebeat.signals.databases import database_folder
    from spikebeat.tasks.pulse.database import BIDMC, CUP, training_records
    from spikebeat.tasks.pulse.network import DESIGN

    with common.training() as (session, scratch), ExitStack() as opened:
        from spikebeat.tasks.pulse import training

        records, has_bidmc = [], any((common.data / name).exists() for name in (BIDMC, f"{BIDMC}.tar.xz"))
        for name in dict.fromkeys(database or ([CUP, BIDMC] if has_bidmc else [CUP])):
            folder = opened.enter_context(database_folder(common.data, name))
            records += training_records(folder.parent, folder.name, without_fold=fold - 1 if fold else None)
        losses = training.train_pulse(records, variations, scratch, session)
    network = DESIGN.load(common.out)
    common.print_trained(network.origin, network.parameters, losses)


@with_flag_groups
def train_cornet(
    common: TrainingFlags,
    head: Annotated[str, flag("--head NAME", "The network's output: rate or identity.")] = "rate",
) -> None:
    """Train CorNET (Biswas 2019) on spc2015/DATA_*: the rate on all of it, or identity on four fifths of each.

    It needs the extra `deep`. If it is interrupted, the same command resumes it.
    """
    with common.training() as (session, scratch):
        from spikebeat.papers.biswas2019.network import train_head

        fitted, origin = train_head(common.data, head, session)
        fitted.model.save(scratch, origin)
    common.print_trained(origin, fitted.model.trained_parameters, fitted.losses)


@with_flag_groups
def train_rhythm(
    common: TrainingFlags,
    database: options.DatabaseOption = "chapman",
    fold: options.FoldOption = None,
    records: options.RecordsOption = None,
    backend: options.CpuBackendOption = "emulator",
) -> None:
    """Train the 12-lead network in SLAYER, into a netx file. A quarter of the patients is kept for the test.

    It needs the extra `deep`. If it is interrupted, the same command resumes it.
    """
    from spikebeat.backends import deploy
    from spikebeat.tasks.rhythm.database import for_training, open_database
    from spikebeat.tasks.rhythm.features import DESIGN
    from spikebeat.tasks.rhythm.windows import BEAT_PRESET

    deployed = deploy(backend)
    with common.training() as (session, scratch), open_database(common.data, database) as found:
        from spikebeat.tasks.rhythm import training

        chosen = for_training(found, fold, records, common.seed, print_note)
        print_note(f"Finding and measuring the beats of {len(chosen):,} records.")
        losses = training.train_rhythm(chosen, database, scratch, load_preset(BEAT_PRESET), deployed, session)
    network = DESIGN.load(common.out)
    common.print_trained(network.origin, network.parameters, losses)


@with_flag_groups
def train_spiking_cfc(
    common: TrainingFlags,
    database: options.DatabaseOption = "chapman",
    fold: options.FoldOption = None,
    records: options.RecordsOption = None,
    lead: options.OneLeadOption = None,
    start_from: Annotated[
        Path | None,
        flag("--start-from FILE", "Train these weights further, as a small device would."),
    ] = None,
) -> None:
    """Train the spiking ConvLSTM and CfC of Huang 2024. A quarter of the patients is kept for the test.

    It needs the extra `deep`. If it is interrupted, the same command resumes it.
    """
    from spikebeat.tasks.rhythm.database import for_training, open_database
    from spikebeat.tasks.rhythm.ecg import lead_named

    lead = None if lead is None else lead_named(lead)
    with common.training(start_from) as (session, scratch):
        from spikebeat.papers.huang2024 import network as cfc

        start = cfc.SpikingCfc.load(start_from) if start_from else None
        with open_database(common.data, database) as found:
            chosen = for_training(found, fold, records, common.seed, print_note)
            fitted, origin = cfc.train_spiking_cfc(chosen, database, session, lead, start)
        fitted.model.save(scratch, origin)
    common.print_trained(origin, fitted.model.trained_parameters, fitted.losses)


COMMANDS = {
    "train pulse": train_pulse,
    "train cornet": train_cornet,
    "train rhythm": train_rhythm,
    "train spiking-cfc": train_spiking_cfc,
}
