"""Results made from seeded noise and known beats, for tests of what happens after the networks."""

from dataclasses import replace

import numpy as np

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity, Traffic
from spikebeat.energy import load_energy_models
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.findings import Beat, Minute, Unusable
from spikebeat.tasks.ecg.recorder import Recorder
from spikebeat.tasks.ecg.reference import Reference
from spikebeat.tasks.result import Provenance

DT_S = 0.02


def activity_of(steps, spikes):
    return Activity(
        DT_S,
        steps,
        {"encoder": spikes // 3},
        {"excitatory": PopulationActivity(6, spikes, 2 * steps)},
        {"encoder->excitatory": ProjectionActivity(7, 12, 5 * spikes)},
        traffic=Traffic(spikes, spikes // 2, 0),
    )


def made_result(
    duration_s=150.0,
    *,
    subject="made",
    lead="II",
    start_s=0.0,
    fs_hz=100.0,
    interval_s=0.8,
    annotated=True,
    flat_minute=None,
    peak_s=None,
    seed=0,
    energy_models=(),
    **finish,
):
    """Every 40th beat from the 100th is V. The reference has one beat more, and lacks one."""
    rng = np.random.default_rng(seed)
    recording = Recording(
        subject=subject,
        fs_hz=fs_hz,
        lead=lead,
        unit="mV",
        start_s=start_s,
        duration_s=duration_s,
        path=None,
        notes=(),
        _read=list,
    )
    activity = {"liquid": activity_of(0, 0), "classifier": activity_of(0, 0)}
    recorder = Recorder(recording, activity)
    elapsed_s = np.arange(0.3, duration_s, interval_s)
    numbers = np.arange(len(elapsed_s))
    labels = np.where((numbers >= 100) & (numbers % 40 == 20), "V", "N")
    minutes, unusable = [], []
    for minute, begin_s in enumerate(np.arange(0, duration_s, 60).tolist()):
        length_s = min(60, duration_s - begin_s)
        span_s = start_s + begin_s, start_s + begin_s + length_s
        inside = (elapsed_s >= begin_s) & (elapsed_s < begin_s + length_s) & (minute != flat_minute)
        samples = rng.normal(0, 0.02, round(length_s * fs_hz))
        samples[((elapsed_s[inside] - begin_s) * fs_hz).astype(int).clip(max=len(samples) - 1)] = 1
        if peak_s is not None and begin_s <= peak_s < begin_s + length_s:
            samples[int((peak_s - begin_s) * fs_hz)] = 7
        raster = np.zeros((round(length_s / DT_S), 6), bool)
        beat_steps = ((elapsed_s[inside] - begin_s) / DT_S).astype(int).clip(max=len(raster) - 1)
        raster[beat_steps] = rng.random((len(beat_steps), 6)) < 0.7
        recorder.add_samples(samples)
        recorder.add_spikes({"encoder": raster[:, :2], "excitatory": raster})
        activity["liquid"] += activity_of(len(raster), int(raster.sum()))
        activity["classifier"] += activity_of(4 * len(beat_steps), len(beat_steps))
        recorder.add_activity(minute, activity)
        recorder.add_beats(map(Beat, (start_s + elapsed_s[inside]).tolist(), labels[inside].tolist()))
        bpm = 60 * len(beat_steps) / length_s
        if minute == flat_minute:
            minutes.append(Minute(*span_s, None, None, None, "flat line"))
            unusable.append(Unusable(*span_s, "flat line"))
        else:
            minutes.append(Minute(*span_s, bpm, bpm - 1, bpm + 1))
    reference = None
    if annotated:
        times_s = np.sort(np.append(elapsed_s[1:], duration_s - 0.01)) + start_s
        reference = Reference(np.rint(times_s * fs_hz) / fs_hz, np.full(len(times_s), "N"), fs_hz)
    return recorder.finish(
        minutes=minutes,
        unusable=unusable,
        provenance=Provenance("emulator", "loihi2", "default", weights="made up", file=f"{subject}.hea"),
        reference=reference,
        energy_models=load_energy_models(energy_models),
        off_chip_operations={"liquid": 5000 * duration_s, "classifier": 900 * len(elapsed_s)},
        **finish,
    )


HOSTILE_NAMES = (
    "</title></svg><img src=x onerror=\"console.error('run')\"><script>console.error('run')</script>",
    '=HYPERLINK("x","y")',
    " @SUM(1);+1;-2 #?%41",
    "[bold red]{{ 7 * 7 }}[/]",
    "\t=1\r\n=2\x1b]0;title\x07\udcff",
)


def hostile_result(text):
    """`text` stands wherever a user's files can put one."""
    result = made_result(70, subject=text, lead=text, notes=[text])
    model = result.energy_models[0]
    costs = model.costs.model_copy(update={"spike": model.costs.spike.model_copy(update={"source": text})})
    own = model.model_copy(update={"name": text, "title": text, "file": text, "notes": (text,), "costs": costs})
    return replace(
        result,
        unit=text,
        energy_models=(own, *result.energy_models),
        provenance=replace(result.provenance, target=text, preset=text, weights=text),
    )
