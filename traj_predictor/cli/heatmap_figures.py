"""The table of heatmap figures, which `benchmark sdd` and `benchmark kitti` share."""

from typing import Any

from traj_predictor.cli.tables import table


def heatmap_table(result: dict[str, Any], groups: dict[str, dict[str, Any]]) -> str:
    """A heading for the result, and a row for each named group of its figures."""
    digits = 2 if result["units"] == "px" else 3

    def cells(figures: dict[str, float]) -> list[str]:
        errors = f"{figures['ade']:.{digits}f} / {figures['fde']:.{digits}f}"
        return [f"{figures['nll']:.2f}", f"{100 * figures['coverage_90']:.1f} %", errors]

    rows = [
        [name, str(group["windows"]), *cells(group), *cells(group["constant_velocity"])]
        for name, group in groups.items()
        if group["windows"]
    ]
    heading = ["", "Windows", "NLL", "In 90 %", "ADE / FDE", "CV: NLL", "CV: in 90 %", "CV: ADE / FDE"]
    return (
        f"{result['data_set']}: heatmaps of {result['model']}, over all steps to {result['horizon']:g} s\n"
        f"NLL of the true position, per m². ADE / FDE of the path through the peaks, in {result['units']}\n"
        f"CV: constant velocity at its best window, and a Gaussian around it that was fitted to validation "
        f"data\n\n{table(heading, rows)}"
    )
