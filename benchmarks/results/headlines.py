"""The README's tables. Each figure is copied from a table of the manual, where its method stands."""

from collections.abc import Mapping

from benchmarks.results.markdown import cells, table

_SYSTEMS = {
    "`default`": "Default",
    "`low-power`": "`--preset low-power`",
    "`assisted`": "`--preset assisted` (its host is estimated)",
    "Pan-Tompkins": "Pan-Tompkins on the same host; labels no beats",
}
_COLUMNS = {
    "MAPE, %": "Rate error, %",
    "QRS F1": "QRS F1",
    "VEB F1": "VEB F1",
    "SVEB F1": "SVEB F1",
    "Host and Loihi, µJ": "µJ a beat: host and Loihi's dynamic",
    "Static, µJ": "Loihi's static",
}


def headlines(tables: Mapping[str, str]) -> dict[str, str]:
    """By the name of their markers, from the manual's `tables`."""

    def cell(name: str, row: str, column: str) -> str:
        (found,) = (each[column] for each in cells(tables[name]) if row in each.values())
        return found

    systems = [[title, *(cell("systems", row, column) for column in _COLUMNS)] for row, title in _SYSTEMS.items()]
    auroc, pulse_error = "Unseen patients: AUROC", "Error on unseen subjects, `TEST_*` (bpm)"
    others = [
        (
            "Missed and false beats, DS2 and the paced records",
            cell("ablation", "**Seed 0, shipped**", "Unseen"),
            f"Trained without a liquid: {cell('ablation', 'No liquid', 'Unseen')}",
        ),
        (
            "Ventricular beats, F1 on record 208 alone",
            cell("shipped-labels", "`default`", "VEB F1"),
            f"Expect less: retrained and cross-validated on svdb, {cell('beats-shipped', 'All', 'VEB F1')}",
        ),
        (
            "12-lead rhythm, AUROC",
            cell("rhythm", "LIF network, in fixed point", auroc),
            "Logistic regression on its inputs: "
            + cell("rhythm", "Logistic regression on the LIF network's inputs", auroc),
        ),
        (
            "Wrist pulse, error in bpm",
            cell("pulse", pulse_error, "LIF network"),
            "Its tracker without the network: "
            + cell("pulse-parts", "No network: the levelled spectrum, tracked", "Error (bpm)"),
        ),
        (
            "The liquid's speed, times that of Lava's own processes at their best wiring, with the same spikes",
            cell("speed", "lava", "Times its best wiring"),
            f"Against a process for each population and projection: {cell('speed', 'lava', 'Times stock Lava')}",
        ),
    ]
    return {
        "readme-systems": table(["MIT-BIH, DS2", *_COLUMNS.values()], systems),
        "readme-others": table(["", "spikebeat", "Beside it"], others),
    }
