"""Find, read and check the TOML files that describe chips, costs and presets."""

import difflib
import os
import sys
from pathlib import Path
from typing import Any, Literal, TypeVar

import pydantic

from spikebeat.decoding import decode
from spikebeat.errors import SettingsError
from spikebeat.files import NameOrFile
from spikebeat.text import listing

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_TOML_BYTES = 64 * 1024
_MAX_PROBLEMS_SHOWN = 4

Standing = Literal["measured", "simulated", "second-hand", "assumed"]
SchemaT = TypeVar("SchemaT", bound=pydantic.BaseModel)


class Schema(pydantic.BaseModel):
    """A table of a TOML file. Unknown keys are refused, since a misspelt limit would otherwise be no limit."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def shipped_folder(name: str) -> Path:
    """`hw_configs` or `energy_models`: inside the package in a wheel, at the top level in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parents[1] / name


def shipped_names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def find_toml(name_or_file: NameOrFile, folder: Path | None, kind: str, also: tuple[str, ...] = ()) -> Path:
    """The shipped file of that name in `folder`, or else the user's own file. An error offers the names `also` too."""
    names = shipped_names(folder) if folder else []
    if folder and name_or_file in names:
        return folder / f"{name_or_file}.toml"
    if os.path.isfile(name_or_file):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return Path(name_or_file)
    names += also
    if Path(name_or_file).suffix in (".toml", ".npz"):
        raise SettingsError(f"There is no {kind} '{name_or_file}': that file does not exist.\nCheck its path.")
    close = difflib.get_close_matches(str(name_or_file), names, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    raise SettingsError(f"There is no {kind} '{name_or_file}'.{hint}\nChoose {', '.join(names)}, or give a TOML file.")


def read_toml(path: Path, schema: type[SchemaT], version: int = 1) -> SchemaT:
    """Read a file whose optional top-level key `format` is at most `version`. `schema` does not see that key."""
    table = read_table(path, version)
    del table["format"]
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as error:
        raise SettingsError(f"{path}: {describe_problems(error)}.") from error


def read_table(path: Path, version: int = 1) -> dict[str, Any]:
    """The file's keys. Only `format` is checked: it is at most `version`, and defaults to 1."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}.") from error
    if len(raw) > MAX_TOML_BYTES:
        raise SettingsError(f"{path} is larger than the limit of {MAX_TOML_BYTES // 1024} KB for a TOML file.")
    try:
        table = tomllib.loads(decode(raw))
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}.") from error
    found = table.setdefault("format", 1)
    if type(found) is not int or found < 1:
        raise SettingsError(f"{path} has format {found!r}, which must be a whole number from 1, without quotes.")
    if found > version:
        raise SettingsError(f"{path} has format {found!r}, and this release reads up to {version}. Upgrade spikebeat.")
    return table


def describe_problems(error: pydantic.ValidationError) -> str:
    """One line that names each wrong key."""
    problems = []
    for problem in sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden"):
        key = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            problems.append(f"'{key}' is not a known key")
        elif problem["type"] == "missing":
            problems.append(f"'{key}' is missing")
        else:
            message = problem["msg"].removeprefix("Value error, ").rstrip(".")
            problems.append(f"'{key}': {message[0].lower()}{message[1:]}" if key else message)
    return listing(problems, _MAX_PROBLEMS_SHOWN, "; ")
