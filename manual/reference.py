"""Write the generated pages of docs/reference. Usage: python -m manual.reference"""

from pathlib import Path

from manual import analyses, commands

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
NOTICE = "<!-- make reference writes this page. Edit the source, and not the page. -->"


def pages() -> dict[str, str]:
    """By file name."""
    made = {"commands.md": commands.commands(), "configs.md": commands.configs()}
    made |= analyses.pages()
    return {name: f"{NOTICE}\n\n{text}\n" for name, text in made.items()}


if __name__ == "__main__":
    for file, page in pages().items():
        (FOLDER / file).write_text(page, encoding="utf-8", newline="\n")
