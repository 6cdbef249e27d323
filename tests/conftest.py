import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

CPU_BACKENDS = ["emulator", "lava", "lava-stock"]


def pytest_addoption(parser):
    parser.addoption(
        "--backend", action="append", metavar="NAME", help="Point tests/conformance at this backend; may be repeated."
    )
    for flag, value in (("--port", "DEVICE"), ("--board", "NAME"), ("--flash", "COMMAND")):
        parser.addoption(flag, metavar=value, help="For tests/conformance on a board, as in `spikebeat verify`.")


def pytest_generate_tests(metafunc):
    if "backend_under_test" in metafunc.fixturenames:
        metafunc.parametrize("backend_under_test", metafunc.config.getoption("backend") or CPU_BACKENDS)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public recordings. A database test that was asked for fails without it, and does not skip."""
    folder = os.environ.get("SPIKEBEAT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.fail("Set SPIKEBEAT_DATA to the folder that holds mitdb/ and svdb/.", pytrace=False)
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def demo_ecg():
    """Five minutes of MIT-BIH record 208, as (samples in mV, samples a second)."""
    from sleepecg import get_toy_ecg

    samples, fs_hz = get_toy_ecg()
    samples.flags.writeable = False
    return samples, fs_hz
