"""The strength of a short jacketed column, by Morishita, Sasaki, Yamamoto and Minami."""

from typing import Any

import jax.numpy as jnp

from cftjax._numerics.extremes import maximum, minimum
from cftjax.analyses import typical
from cftjax.analyses.catalogue import declare
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.material_inputs import concrete_strength
from cftjax.members.jacketed_column import diagonal_shear, method_b, ultimate_moment
from cftjax.solvers import Check


@declare(
    inputs=[
        Input(
            "b",
            "mm",
            "width of the column, with any jacket",
            above=0,
            typical=typical.DEPTH,
            example=200,
        ),
        Input(
            "D",
            "mm",
            "depth of the column, with any jacket",
            above=0,
            typical=typical.DEPTH,
            example=200,
        ),
        Input(
            "h", "mm", "clear height of the column", above=0, typical=typical.LENGTH, example=600
        ),
        concrete_strength(example=25),
        Input(
            "layout",
            "",
            "layout of the main bars",
            choices=("parallel", "x"),
            default="parallel",
            example=["parallel", "x"],
        ),
        Input("bar_area", "mm²", "area of the main bars on the tension side", above=0, example=794),
        Input(
            "bar_fy",
            "MPa",
            "yield stress of the main bars",
            above=0,
            typical=typical.STEEL_STRENGTH,
            example=407,
            lookalikes=("fy", "σy", "fyl"),
        ),
        Input(
            "bar_distance",
            "mm",
            "distance between the main bars of the two sides",
            above=0,
            typical=typical.DEPTH,
            example=150,
        ),
        Input(
            "pw",
            "",
            "area ratio of the hoops",
            at_least=0,
            at_most=0.1,
            default=0,
            example=0.0014,
            aliases=("ρw",),
        ),
        Input(
            "hoop_fy",
            "MPa",
            "yield stress of the hoops",
            at_least=0,
            typical=typical.STEEL_STRENGTH,
            default=0,
            example=249,
            aliases=("fyt", "fyh", "fyw", "σwy", "wσy"),
        ),
        Input(
            "jacket_t",
            "mm",
            "thickness of the steel jacket",
            at_least=0,
            typical=typical.PLATE,
            default=0,
        ),
        Input(
            "jacket_fy",
            "MPa",
            "yield stress of the steel jacket",
            at_least=0,
            typical=typical.STEEL_STRENGTH,
            default=0,
        ),
        Input("dy", "mm", "how far the inflection point shortens the shear span", default=0),
        Input(
            "y0",
            "",
            "height of the inflection point / clear height",
            at_least=0,
            example={"start": 0.5, "stop": 1, "num": 21},
        ),
    ],
    outputs=[
        Output("Q_max", "N", "lateral strength: the lesser of those in flexure and in shear"),
        Output("mode", "", "whether flexure or shear governs", labels=("flexure", "shear")),
        Output("Mu", "N·mm", "ultimate moment"),
        Output("Qum", "N", "shear at the flexural strength", symbol=r"Q_\mathrm{um}"),
        Output("Q_shear", "N", "shear strength of the whole column, Qu + Qx"),
        Output("Qu", "N", "shear strength of the concrete, hoops and jacket"),
        Output("Qx", "N", "shear strength of the X-shaped bars"),
        Output(
            "gamma", "", "factor on the X-shaped bars' shear strength, for the inflection point"
        ),
        Output(
            "bar_use", "", "stress / yield stress of the compression bars, λ", symbol=r"\lambda"
        ),
        Output("in_range", "", "the shear span is h/2 to h, as tested", flag=True),
    ],
    references=[
        "T. Morishita, R. Sasaki, H. Yamamoto and K. Minami, The effect of the height of the "
        "inflection point on the elasto-plastic behaviour of composite columns with X-shaped bars "
        "in a square steel tube (in Japanese)."
    ],
)
def jacketed_column(**given: Any) -> Result:
    """Flexural and shear strength of a short concrete column with X-shaped bars or a steel jacket.

    There is no axial force. The jacket stops short of the ends, so it adds no flexural strength.
    """
    h = given["h"]
    fc = given["fc"]
    wall = given["jacket_t"]
    distance = given["bar_distance"]
    b = given["b"] - 2 * wall  # b and D are the sizes of the concrete
    D = given["D"] - 2 * wall
    bar_force = given["bar_area"] * given["bar_fy"]
    is_crossed = given["layout"] == "x"
    y0 = maximum(given["y0"], 1 - given["y0"])  # the end with the larger moment governs

    # Flexure, by Eqs. 1 and 2. Eq. 2 prints + dy, but the paper's own results need − dy.
    Mu, bar_use = ultimate_moment(b, D, fc, bar_force, distance)
    span = y0 * h - given["dy"]
    Qum = Mu / span

    # Shear, by Eqs. 3 and 4. A jacket counts as hoops of the ratio 2t/b. With no bars along its
    # faces, a column of X-shaped bars has no chords for a truss, so its hoops do not count.
    hoop_stress = given["pw"] * given["hoop_fy"] + 2 * wall / b * given["jacket_fy"]
    Qu = method_b(b, D, distance, fc, jnp.where(is_crossed, 0.0, hoop_stress), y0 * h)
    gamma = 0.5 / y0
    Qx = jnp.where(is_crossed, diagonal_shear(bar_force, distance, h, gamma), 0.0)
    values = {
        "Q_max": minimum(Qum, Qu + Qx),
        "mode": Qu + Qx < Qum,
        "Mu": Mu,
        "Qum": Qum,
        "Q_shear": Qu + Qx,
        "Qu": Qu,
        "Qx": Qx,
        "gamma": gamma,
        "bar_use": bar_use,
        "in_range": y0 <= 1,
    }
    return values, [
        Check(b > 0, "jacket_t must be less than half of b"),
        Check(distance < D, "bar_distance must be less than the core's depth"),
        Check(2 * given["bar_area"] < b * D, "the bars must be smaller than the core"),
        Check(span > 0, "dy must be less than the shear span"),
        Check((given["pw"] == 0) | (given["hoop_fy"] > 0), "pw is given, so give hoop_fy too"),
        Check((wall == 0) | (given["jacket_fy"] > 0), "jacket_t is given, so give jacket_fy too"),
    ]
