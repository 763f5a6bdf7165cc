"""How engineers write the inputs that several analyses share: see ``Input.aliases``."""

from typing import TypedDict


class Spellings(TypedDict):
    """The headings that surely mean an input, and those that may: two arguments of ``Input``."""

    aliases: tuple[str, ...]
    lookalikes: tuple[str, ...]


_MODULI = ("E", "E0", "Eo", "modulus", "Young's modulus", "E-Modul", "ヤング係数", "弹性模量")
_EITHER_END = ("e1", "e", "ecc", "eccentricity", "Exzentrizität", "Ausmitte", "偏心")

CONCRETE_STRENGTH = Spellings(
    aliases=(
        *("f'c", "fc'", "F'c", "Fc'", "fck", "f'ck", "fcm", "fcyl", "fc_cyl", "fpc", "σB", "cσB"),
        *("concrete strength", "cylinder strength", "コンクリート強度"),
    ),
    lookalikes=(
        *("fcu", "fcube", "cube strength", "prism strength", "fcd", "fco", "f'co", "σc"),
        *("concrete", "Beton", "コンクリート", "混凝土强度"),
    ),
)
YIELD_STRESS = Spellings(
    aliases=(
        *("Fy", "σy", "sσy", "fyk", "fya", "fay", "fsy", "yield stress", "yield strength"),
        *("steel yield stress", "steel yield strength", "降伏点", "降伏応力", "屈服强度"),
    ),
    lookalikes=("fyd", "fs", "fys", "Re", "ReH", "steel", "Stahl", "鋼材", "钢材", "Streckgrenze"),
)
TENSILE_STRENGTH = Spellings(
    aliases=("Fu", "σu", "sσu", "fuk", "引張強さ"), lookalikes=("Rm", "tensile strength")
)
STEEL_MODULUS = Spellings(aliases=("Ea", "sE", "E_steel", "steel modulus"), lookalikes=_MODULI)
CONCRETE_MODULUS = Spellings(
    aliases=("Ecm", "cE", "E_concrete", "concrete modulus"), lookalikes=(*_MODULI, "Eb")
)
TUBE_SIZE = Spellings(
    aliases=("diameter", "outer diameter", "dia", "OD", "Do", "外径", "直径"),
    lookalikes=("H", "h", "depth", "width", "Ø", "φ", "Durchmesser"),
)
TUBE_WIDTH = Spellings(aliases=("width",), lookalikes=("W", "Breite", "幅"))
WALL = Spellings(
    aliases=("thickness", "wall thickness", "tube thickness", "板厚", "肉厚", "壁厚"),
    lookalikes=("ts", "tw", "to", "wall", "Dicke"),
)
CORNER_RADIUS = Spellings(aliases=("corner radius",), lookalikes=("r", "R", "r0", "ro", "rc"))
BUCKLING_LENGTH = Spellings(
    aliases=(
        *("length", "column length", "effective length", "buckling length"),
        *("Le", "le", "Lk", "lk", "KL", "Lcr", "Leff", "座屈長さ"),
    ),
    lookalikes=("H", "height", "L0", "Lc", "Länge", "長さ", "长度"),
)
TOP_ECCENTRICITY = Spellings(
    aliases=(
        *("et", "e", "ecc", "eccentricity", "load eccentricity"),
        *("ecc_top", "top eccentricity", "eccentricity top", "偏心量", "偏心距", "偏心距離"),
    ),
    lookalikes=(*_EITHER_END, "e0", "eo", "ex", "ey", "ea", "偏心率"),
)
BOTTOM_ECCENTRICITY = Spellings(
    aliases=(
        "eb",
        "e_bottom",
        "ecc_bot",
        "ecc_bottom",
        "bottom eccentricity",
        "eccentricity bottom",
    ),
    lookalikes=(*_EITHER_END, "e2", "e_unten", "下端偏心"),
)
AXIAL_FORCE = Spellings(aliases=("NEd",), lookalikes=("axial force", "axial load", "軸力", "轴力"))
AXIAL_RATIO = Spellings(aliases=(), lookalikes=("N/N0", "P/Py", "N/Ny", "軸力比", "轴压比"))
