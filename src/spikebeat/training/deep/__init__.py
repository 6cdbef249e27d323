"""Training by gradient descent. The modules here import torch, so this says at once if the extra `deep` is absent."""

import importlib.util

from spikebeat.errors import SpikebeatError


def require_deep() -> None:
    for package in ("torch", "snntorch", "ncps", "lava", "lava.lib", "lava.lib.dl"):
        if importlib.util.find_spec(package) is None:
            raise SpikebeatError(
                f"This needs the extra `deep`, and {package} is not installed.\n"
                "Install it with `uv pip install 'spikebeat[deep]'`, or `uv pip install '.[deep]'` in a checkout."
            )
