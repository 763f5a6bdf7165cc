"""What the analyses of a frame report."""

import dataclasses

from cftjax.analyses.declaration import Output

DEFORMATIONS = (
    Output("base_shear", "N", "shear of the first storey"),
    Output("roof_drift", "", "sway of the roof / height of the frame"),
    Output("drift_max", "", "largest storey drift"),
    Output("storey_max", "", "number of the storey with the largest drift"),
    Output("beam_strain", "", "largest edge strain of a beam, 50 mm from its joint"),
    Output("joint_deformation", "", "largest opening of a local joint / column width, ΔD/D"),
    Output("panel_strain", "", "largest shear strain of any panel"),
    Output(
        "eta", "", "largest η: work done on a beam within a depth d of its joint / (Mp² d / 2EI)"
    ),
    Output(
        "joint_cumulative",
        "",
        "largest sum of a local joint's plastic opening in tension / D, ΣΔD/D",
    ),
    Output(
        "joint_plastic_travel", "", "largest sum of a local joint's plastic opening and closing / D"
    ),
    Output("joint_travel", "", "largest sum of all of a local joint's opening and closing / D"),
    Output("joint_work", "", "largest work done on a local joint / (P_y D)"),
)
ABSORBED = tuple(
    Output(f"energy_{name}", "N·mm", f"work done on the {kind}")
    for name, kind in (
        ("beams", "beams"),
        ("columns", "columns"),
        ("joints", "local joints"),
        ("panels", "panels"),
    )
)
BALANCE = (
    Output("energy_damping", "N·mm", "energy lost to damping"),
    Output("energy_kinetic", "N·mm", "kinetic energy, relative to the ground"),
    Output("energy_input", "N·mm", "work of the ground motion and of gravity"),
    Output("energy_error", "", "error in the balance of energy / input energy"),
)
IN_RANGE = Output("in_range", "", "no joint has opened past ΔD/D = 3 %", flag=True)
PERIOD = Output("T1", "s", "first natural period")


def by_storey(storeys: int, *kinds: Output) -> list[Output]:
    """Such as drift_1 to drift_6, from the lowest up."""
    return [
        dataclasses.replace(x, name=f"{x.name}_{i}", meaning=f"{x.meaning} {i}")
        for x in kinds
        for i in range(1, storeys + 1)
    ]


def storey_responses(storeys: int) -> list[Output]:
    """Each storey's drift and shear."""
    return by_storey(
        storeys, Output("drift", "", "drift of storey"), Output("shear", "N", "shear of storey")
    )
