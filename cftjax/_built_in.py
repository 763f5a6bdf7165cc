"""Where each built-in analysis is declared. The catalogue imports that module on first use."""

_OF_SECTIONS = (
    *("capacity_ratio", "interaction", "moment_curvature", "strain_state"),
    *("biaxial_capacity", "biaxial_contour", "biaxial_state", "properties"),
    *("axial_curve", "column", "column_curve"),
)
CANTILEVERS = ("cantilever", "cantilever_history")
_OF_FRAMES = ("design", "history", "pushover", "response")
_OF_JOINTS = ("cruciform", "diaphragm", "local", "panel")

MODULES = {
    **{f"cft_{name}": "cftjax.analyses.cft.fibre_model" for name in _OF_SECTIONS},
    **{f"cft_{name}": "cftjax.io.subjects.cantilever_analysis" for name in CANTILEVERS},
    "cft_code_check": "cftjax.analyses.cft.design_codes",
    "encased_code_strength": "cftjax.analyses.encased_column",
    "cft_code_strength": "cftjax.analyses.cft.design_codes",
    "cft_superposed_strain": "cftjax.analyses.cft.superposed_strain",
    **{f"frame_{name}": "cftjax.io.subjects.frame_analysis" for name in _OF_FRAMES},
    "girder_strength": "cftjax.analyses.girder",
    "jacketed_column": "cftjax.analyses.jacketed_column",
    **{f"joint_{name}": "cftjax.analyses.joint" for name in _OF_JOINTS},
    "pier_strength": "cftjax.analyses.pier",
}
NEEDING_A_SUBJECT = {
    name: f"{name} needs a section: give [[parts]] in a config, or call "
    f"cftjax.section_analysis; for a filled tube, use cft_{name}"
    for name in (*_OF_SECTIONS, *CANTILEVERS)
}
"""For each name that means nothing without more, what to do."""
