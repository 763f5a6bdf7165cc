"""Running the examples of a page, as a reader would."""

import contextlib
import re
import runpy
import shlex
from pathlib import Path

from typer.testing import CliRunner

from cftjax.cli import app

ROOT = Path(__file__).parent.parent
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


def pages() -> list[Path]:
    """Every page of the manual, with the README."""
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def _blocks(page: Path, language: str) -> list[str]:
    return [code for kind, code in _BLOCK.findall(page.read_text("utf-8")) if kind == language]


def _commands(page: Path) -> list[str]:
    """The page's commands of cftjax, but for those that need a GPU."""
    lines = (line for block in _blocks(page, "sh") for line in block.splitlines())
    return [line for line in lines if line.startswith("cftjax ") and "--backend cuda" not in line]


def has_examples(page: Path) -> bool:
    """Whether there is anything to run."""
    return bool(_blocks(page, "python") or _commands(page))


def run_examples(page: Path, folder: Path) -> None:
    """Run its Python as one script, and then its commands, on the configs that it shows.

    A config's first line is a comment with the name of its file.
    """
    with contextlib.chdir(folder):
        for config in _blocks(page, "toml"):
            Path(config.splitlines()[0].removeprefix("# ")).write_text(config, encoding="utf-8")
        Path("example.py").write_text("\n".join(_blocks(page, "python")), encoding="utf-8")
        runpy.run_path("example.py", run_name="__main__")
        for line in _commands(page):
            command, _, target = line.partition(" > ")
            result = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
            if result.exit_code:
                raise RuntimeError(f"{page.name}: {line}: {result.output}")
            if target:
                Path(target).write_text(result.stdout, encoding="utf-8")


def figures_of(page: Path) -> list[str]:
    """The names of the pictures that it shows."""
    return re.findall(r"!\[.*?\]\(.*?figures/(.*?)\)", page.read_text("utf-8"))
