"""The table of heatmap metrics, which `benchmark sdd` and `benchmark kitti` share."""

from typing import Any

from traj_predictor.cli.tables import table


def heatmap_table(result: dict[str, Any], groups: dict[str, dict[str, Any]]) -> str:
    """A heading for the result, and a row for each named group of its metrics."""
    digits = 2 if result["units"] == "px" else 3
    mixed = any("mixture" in group for group in groups.values())

    def cells(group: dict[str, Any]) -> list[str]:
        straight = group["constant_velocity"]
        return [
            *(
                f"{each['nll']:.2f} ({100 * each['coverage_90']:.1f} %)"
                for each in (group, group["student_t"], straight)
            ),
            *(f"{each['ade']:.{digits}f} / {each['fde']:.{digits}f}" for each in (group, straight)),
            *(_mixture_cells(group, digits) if mixed else ()),
        ]

    rows = [
        [label, str(part["windows"]), *cells(part)]
        for name, group in groups.items()
        if group["windows"]
        for label, part in (
            (name, group),
            *((f"{name}, {each}", group[each]) for each in ("moving", "standing")),
        )
        if part is group or 0 < part["windows"] < group["windows"]
    ]
    heading = ["", "Windows", "NLL", "Student-t", "Gaussian", "ADE / FDE", "Constant velocity"]
    heading += ["Mixture: NLL", "As a map", "ADE / FDE", "Agreement"] * mixed
    mixture = (
        "Mixture: the agent stage's. Agreement: the share of its likeliest path in the maps' 90 % region, "
        "and its mean distance from their peaks\n"
    )
    return (
        f"{result['data_set']}: heatmaps of {result['model']}, over all steps to {result['horizon']:g} s\n"
        "NLL of the true position, per m². In brackets: the share of true positions in the 90 % region\n"
        "The Student-t and the Gaussian lie around constant velocity, and were fitted to validation data\n"
        f"ADE / FDE in {result['units']}: of the path through the peaks, and of constant velocity "
        "at its best window\n"
        f"Moving: those who end more than 1 m from where they are\n{mixture * mixed}\n{table(heading, rows)}"
    )


def _mixture_cells(group: dict[str, Any], digits: int) -> list[str]:
    if "mixture" not in group:
        return [""] * 4
    mixture, agreement = group["mixture"], group["agreement"]
    return [
        f"{mixture['nll']:.2f} ({100 * mixture['coverage_90']:.1f} %)",
        f"{mixture['map_nll']:.2f}",
        f"{mixture['ade']:.{digits}f} / {mixture['fde']:.{digits}f}",
        f"{100 * agreement['in_90']:.1f} %, {agreement['distance']:.2f} m",
    ]
