"""The mathematical symbol that a name such as ``fc`` or ``phi_yield`` stands for."""

import re

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|eps|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi"
    "|psi|omega|Gamma|Delta|Theta|Lambda|Sigma|Phi|Psi|Omega"
)
_NAME = re.compile(
    rf"(?:(?P<greek>{_GREEK})|(?P<letter>[A-Za-z]))"
    r"(?P<index>\d+|(?<![a-z]{2})[a-z])?(?P<suffixes>(?:_[A-Za-z0-9]+)*)"
)


def symbol_from(name: str) -> str:
    r"""In Matplotlib's mathtext; empty if the name is made of words.

    >>> print(symbol_from("fc"), symbol_from("eps0"), symbol_from("M_max"))
    f_{\mathrm{c}} \varepsilon_{\mathrm{0}} M_{\mathrm{max}}
    """
    match = _NAME.fullmatch(name)
    if match is None:
        return ""
    greek = "varepsilon" if match["greek"] in ("eps", "epsilon") else match["greek"]
    head = match["letter"] or f"\\{greek}"
    subscript = ",".join(filter(None, [match["index"], *match["suffixes"].split("_")]))
    return rf"{head}_{{\mathrm{{{subscript}}}}}" if subscript else head


def derivative_symbol(output: tuple[str, str], by: tuple[str, str]) -> str:
    """That of a derivative, from the name and the declared symbol of its output and its input."""
    parts = []
    for name, declared in (output, by):
        words = name.replace("_", r"\ ")
        symbol = declared or symbol_from(name) or rf"\mathrm{{{words}}}"
        parts.append(rf"\partial ({symbol})" if "/" in symbol else rf"\partial {symbol}")
    return "/".join(parts)
