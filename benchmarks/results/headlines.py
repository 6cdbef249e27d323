"""The README's table. Each figure is copied from a table of the manual, where its method stands."""

from collections.abc import Mapping

from benchmarks.results.markdown import cells, table

_SYSTEMS = {
    "`default`": "Default",
    "`low-power`": "`--preset low-power`",
    "`assisted`": "`--preset assisted`, in which the host does most of the work",
    "Pan-Tompkins": "Pan-Tompkins, a classical detector that labels no beats",
}
_COLUMNS = {
    "MAPE, %": "Heart rate error, %",
    "QRS F1": "Beats found, F1",
    "VEB F1": "Ventricular beats, F1",
    "SVEB F1": "Supraventricular beats, F1",
    "Networks on Loihi, µJ": "µJ a beat, networks",
    "Host and Loihi, µJ": "µJ a beat, with host",
    "Static, µJ": "µJ a beat, idle chip",
}


def headlines(tables: Mapping[str, str]) -> dict[str, str]:
    """By the name of their markers, from the manual's `tables`."""

    def cell(name: str, row: str, column: str) -> str:
        (found,) = (each[column] for each in cells(tables[name]) if row in each.values())
        return found

    systems = [[title, *(cell("systems", row, column) for column in _COLUMNS)] for row, title in _SYSTEMS.items()]
    return {"readme-systems": table(["System", *_COLUMNS.values()], systems)}
