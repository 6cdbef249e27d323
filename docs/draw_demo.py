"""Draw the README's picture, the first figure of the demo's report: `python docs/draw_demo.py`."""

from pathlib import Path

from spikebeat.files import write_text
from spikebeat.runner.single import Runner
from spikebeat.signals.demo import demo_recording
from spikebeat.tasks.ecg.page.figures import excerpt_figure
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Settings

if __name__ == "__main__":
    result = Runner(EcgTask, Settings()).run_recording(demo_recording())
    assert result.detail is not None
    write_text(Path(__file__).with_name("demo.svg"), excerpt_figure(result, result.detail.excerpts[0]).standalone())
