"""The header of a liquid's file in each earlier format, brought to the present one."""

from typing import Any

FORMAT = 2


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """The header as the present format has it."""
    if header["format"] == 1:
        # These liquids were trained behind an encoder whose gain follows the signal even in a pause.
        header = header | {"encoder_holds_gain": False}
    return header
