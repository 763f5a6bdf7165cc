"""How Sphinx builds the site. The pages are plain Markdown, so their contents are added here."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

project = html_title = "cftjax"
author = "The cftjax contributors"
html_show_copyright = html_show_sourcelink = html_copy_source = False
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_show_search_summary = False  # summaries are fetched, which a browser refuses for local files
smartquotes = False
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
copybutton_exclude = ".gp, .go"

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False  # so that Law.stress is described once, and not under every law
autodoc_typehints = "none"  # most annotations name private aliases
# As a plain section, "Returns" is not split at its first colon into a type and a meaning.
napoleon_custom_sections = [("Attributes", "params_style"), "Returns"]
napoleon_numpy_docstring = False
napoleon_use_param = False  # it would repeat a description that several arguments share

_LISTS = ("index", "reference/analyses")  # the pages that list other pages


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Put the pages that a page lists into the sidebar, under the heading that they follow."""
    if name not in _LISTS:
        return
    for part in re.split(r"^## ", source[0], flags=re.M):
        if pages := re.findall(r"^- \[.*?\]\((.*?)\.md\)", part, re.M):
            caption = [f":caption: {part.splitlines()[0]}"] if name == "index" else []
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", *caption, *pages, "```", ""])


def _add_short_anchors(app: Sphinx, page: nodes.document) -> None:
    """Let a link name ``cftjax.materials.Popovics.mander`` as ``api-materials.md#popovicsmander``.

    Where a function and a class differ only in case, as ``fit`` and ``Fit`` do, the link leads to
    the function.
    """
    signatures = {}
    for signature in page.findall(addnodes.desc_signature):
        name = signature["fullname"]
        anchor = name.lower().replace(".", "")
        if name.islower() or anchor not in signatures:
            signatures[anchor] = signature
    for anchor, signature in signatures.items():
        if anchor in page.ids:  # a heading has the same name
            continue
        signature["ids"].append(anchor)
        label = f"{app.env.docname}#{anchor}"
        app.env.domains.standard_domain.note_hyperlink_target(label, app.env.docname, anchor)


def _skip_fields_of_tuples(
    app: Sphinx, kind: str, name: str, member: object, skip: bool, options: object
) -> bool | None:
    """Hide the fields of a NamedTuple, which its docstring lists. None leaves it to Sphinx."""
    return True if (member.__doc__ or "").startswith("Alias for field number") else None


def _keep_colons_of_properties(
    app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]
) -> None:
    """Napoleon reads a property's first line as "type: meaning", so give it an empty type."""
    if kind in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> None:
    """Sphinx calls this."""
    app.connect("source-read", _add_contents)
    app.connect("doctree-read", _add_short_anchors)
    app.connect("autodoc-skip-member", _skip_fields_of_tuples)
    app.connect("autodoc-process-docstring", _keep_colons_of_properties, priority=0)
