"""python -m benchmarks.speed [RECORD] [--networks ...] [--simulators ...]"""

import argparse

from benchmarks.speed.comparison import NETWORKS, SIMULATORS, speed_table
from spikebeat.signals import open_recording
from spikebeat.signals.demo import demo_recording


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the backends and other simulators on the same programs.")
    parser.add_argument("record", nargs="?", help="the ECG for the heart networks (default: the demo's five minutes)")
    parser.add_argument("--networks", nargs="+", default=NETWORKS, choices=NETWORKS)
    parser.add_argument("--simulators", nargs="+", default=list(SIMULATORS), choices=SIMULATORS)
    asked = parser.parse_args()
    recording = open_recording(asked.record) if asked.record else demo_recording()
    print(speed_table(recording, asked.networks, asked.simulators))


main()
