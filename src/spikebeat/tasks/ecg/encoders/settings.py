"""The base of the shipped encoders, which are written as text such as `delta,step_ms=4,threshold=0.1`."""

from typing import ClassVar

from spikebeat.toml_files import Schema


class EncoderSettings(Schema):
    """Each field is a setting. `--encoder` takes the text that `str` gives, and a network's file stores it."""

    name: ClassVar[str]

    def __str__(self) -> str:
        return ",".join([self.name, *(f"{key}={value}" for key, value in self)])
