"""The data that `viewer.html` and `viewer.js` get from a result."""

import json
import zlib
from base64 import b64encode
from collections.abc import Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from spikebeat.drawing.svg import BLUE, FAINT, GREEN, GREY, INK, ORANGE, PALE_BLUE, PURPLE
from spikebeat.drawing.wording import figure, length_of_time
from spikebeat.tasks.ecg.page.browse.events import disagreements, unusable_stretches
from spikebeat.tasks.ecg.page.browse.packing import TILE_S, TOP_LEVEL
from spikebeat.tasks.ecg.page.browse.strips import Strips, Tiles
from spikebeat.tasks.ecg.page.figures import CLASS_COLOURS, ecg_label, spike_groups
from spikebeat.tasks.ecg.page.sentences import CLASS_NAMES, EPISODE_NAMES
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.text import printable

#: Beat times are packed as whole milliseconds.
_TICKS_HZ = 1000
#: Numbers that are turned into text at once.
_NUMBERS_PER_PART = 2**14
_PALE_ORANGE = "#fbe6d4"


def blocks(result: EcgResult, strips: Strips) -> dict[str, Markup]:
    """The viewer's data as Base64, so that user text cannot be markup. The viewer sets it only as `textContent`."""
    packer = zlib.compressobj(4)
    index = b"".join(packer.compress(part.encode()) for part in _json_parts(_index(result, strips))) + packer.flush()
    contents = {"index": index, "ecg": strips.ecg.content.tobytes(), "spikes": strips.spikes.content.tobytes()}
    return {name: Markup(b64encode(content).decode()) for name, content in contents.items()}


def what_is_held(result: EcgResult, strips: Strips) -> str:
    def amount(tiles: Tiles) -> str:
        return length_of_time(min(tiles.held * TILE_S, result.duration_s)) if tiles.held else "none"

    count = len(strips.ecg.sizes)
    if strips.ecg.held < count:
        sentences = [
            f"To stay small, this page holds every beat, but the ECG of only {amount(strips.ecg)} of the "
            f"{length_of_time(result.duration_s)}, and the spikes of {amount(strips.spikes)}. "
            "Strips around events come first, spread over the recording; then the start of each minute."
        ]
    elif strips.spikes.held < count:
        sentences = [
            f"This page holds the whole ECG. To stay small, it holds the spikes of only {amount(strips.spikes)}, "
            "around events first."
        ]
    else:
        sentences = ["This page holds the whole ECG and every spike of the encoder and the liquid."]
    if strips.is_cut_short:
        sentences.append("The run's temporary file took no more, so the end of the recording lacks spikes or strips.")
    if min(strips.ecg.held, strips.spikes.held) < count:
        sentences.append("To see more of a part, analyse that part alone.")
    if strips.bin_samples > 1:
        bin_ms = figure(1000 * strips.bin_samples / result.fs_hz, 2)
        sentences.append(f"Only the lowest and the highest sample of every {bin_ms} ms are drawn.")
    sentences.append(f"A sample is exact to {50 / TOP_LEVEL:.1f}% of the range of its {TILE_S:g} s.")
    return " ".join(sentences)


def _index(result: EcgResult, strips: Strips) -> dict[str, Any]:
    is_labelled = "classifier" in result.activity
    edges = np.cumsum([0, *strips.sizes.values()]).tolist()
    first_rows = dict(zip(strips.sizes, edges, strict=False))
    end_s = result.start_s + result.duration_s
    index = {
        "startS": result.start_s,
        "endS": end_s,
        "fsHz": result.fs_hz,
        "stepsHz": 1 / result.activity["liquid"].dt_s,
        "ticksHz": _TICKS_HZ,
        "tileS": TILE_S,
        "topLevel": TOP_LEVEL,
        "binSamples": strips.bin_samples,
        "tileBytes": {"ecg": strips.ecg.sizes.tolist(), "spikes": strips.spikes.sizes.tolist()},
        "ecgLabel": printable(ecg_label(result)),
        "rasters": [
            [{"name": printable(name), "firstRow": first_rows[name], "size": strips.sizes[name]} for name in names]
            for names in spike_groups(result, strips.sizes)
        ],
        "colours": {"ink": INK, "grey": GREY, "faint": FAINT, "chosen": PALE_BLUE, "classes": CLASS_COLOURS}
        | {"episode": _PALE_ORANGE, "blue": BLUE, "orange": ORANGE, "populations": [BLUE, GREEN, ORANGE, PURPLE]},
        "classNames": CLASS_NAMES if is_labelled else None,
        "beats": _beats(result.beats.times_s, result.beats.labels),
        "minutes": [
            (minute.start_s, minute.bpm and round(minute.bpm, 1), minute.unsure) for minute in result.heart_rate
        ],
        "unusable": [
            (round(stretch.start_s, 3), round(stretch.end_s, 3), printable(stretch.reason))
            for stretch in unusable_stretches(result.unusable, result.heart_rate)
        ],
        "episodes": [(episode.start_s, episode.end_s, EPISODE_NAMES[episode.kind]) for episode in result.episodes]
        if result.episode_kinds
        else None,
        "reference": None,
    }
    if (reference := strips.reference) is not None:
        differ = disagreements(result.beats, reference, is_labelled)
        index["reference"] = _beats(reference.times_s, reference.labels) | {
            "missed": _differences(differ.missed),
            "false": _differences(differ.false),
            "mislabelled": _differences(differ.mislabelled),
            "mislabelledAs": "".join(reference.labels[differ.mislabelled_annotations].tolist()),
            "leftOut": np.clip(reference.left_out, result.start_s, end_s).tolist(),
        }
    return index


def _beats(times_s: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    return {"ticks": _differences(times_s, _TICKS_HZ), "labels": labels.astype("S1").tobytes().decode()}


def _differences(numbers: np.ndarray, scale: int = 1) -> Iterator[str]:
    """A JSON list, in parts, of the differences of `numbers` × `scale`. They are small, and so compress better."""
    previous = 0
    yield "["
    for start in range(0, len(numbers), _NUMBERS_PER_PART):
        whole = np.rint(numbers[start : start + _NUMBERS_PER_PART] * scale).astype(np.int64)
        yield "," * (start > 0) + ",".join(map(str, np.diff(whole, prepend=previous).tolist()))
        previous = whole[-1]
    yield "]"


def _json_parts(value: Any) -> Iterator[str]:
    """JSON in parts. A dictionary may hold iterators of JSON text, since two weeks of beats take 100 MB as lists."""
    if isinstance(value, Iterator):
        yield from value
    elif isinstance(value, dict) and value:
        for number, (key, entry) in enumerate(value.items()):
            yield f"{',' if number else '{'}{json.dumps(key)}:"
            yield from _json_parts(entry)
        yield "}"
    else:
        yield json.dumps(value, separators=(",", ":"), allow_nan=False)
