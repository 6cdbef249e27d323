"""Find a network by the name of a shipped one, or in a file."""

import difflib
import importlib
import os

from spikebeat.errors import NetworkError
from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network, restore_network

NETWORK_NAMES = ("heart", "liquid", "classifier", "rhythm", "pulse")


def named_network(
    name_or_file: str | os.PathLike[str],
    *,
    preset: str | os.PathLike[str] = "default",
    classifier: str | os.PathLike[str] | None = None,
    target: str | os.PathLike[str] | None = None,
) -> Network:
    """The graph of a shipped network, or of a file: ours, NIR or netx.

    Args:
        name_or_file: `heart`, its parts `liquid` and `classifier`, `rhythm`, `pulse`, or a path.
        preset: A preset's name or file, for `heart` and its parts.
        classifier: A file of weights for the classifier, in place of the shipped ones.
        target: A chip's name or file. Of a preset's liquids, the one that fits it is taken. Without it, `compile`
            makes that choice for `liquid`.
    """
    # Each branch imports its own, since one network should not cost the start-up of all.
    if name_or_file in ("heart", "liquid", "classifier"):
        from spikebeat.pipeline.presets import finding_stage, heart_of, labelling_stage
        from spikebeat.tasks.ecg.heart import build_heart
        from spikebeat.tasks.ecg.presets import HeartSettings, load_preset

        if name_or_file == "classifier":
            return labelling_stage(preset, classifier).network
        finding = finding_stage(preset, target)
        if name_or_file == "liquid":
            # A copy, since the shipped liquids are shared.
            network = restore_network("liquid", *describe_network(finding.network))
            if target is None and isinstance(settings := load_preset(preset), HeartSettings):
                network._stand_ins = tuple(liquid.network for liquid in settings.liquids()[1:])
            return network
        if parts := heart_of(finding, labelling_stage(preset, classifier)):
            return build_heart(*parts)
        raise NetworkError(
            "With this preset or these weights the liquid and the classifier step at different rates, and make no one "
            "graph.\nName liquid or classifier, or choose the default preset and weights."
        )
    if name_or_file in NETWORK_NAMES:
        return importlib.import_module(f"spikebeat.models.{name_or_file}").load_twin().network
    if not os.path.exists(name_or_file):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        close = difflib.get_close_matches(str(name_or_file), NETWORK_NAMES, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise NetworkError(
            f"There is no network or file '{name_or_file}'.{hint}\n"
            f"Choose {', '.join(NETWORK_NAMES)}, or give a saved network, a NIR file or a netx file."
        )
    from spikebeat.exchange import read_network

    return read_network(name_or_file)


def training_networks(name_or_file: str | os.PathLike[str], preset: str | os.PathLike[str]) -> list[Network]:
    """The graphs in which a paper's network learns, where these are not the one that `named_network` gives."""
    from spikebeat.models.papers import amirshahi
    from spikebeat.models.papers.presets import AMIRSHAHI

    return amirshahi.learning_networks() if (name_or_file, preset) == ("classifier", AMIRSHAHI) else []
