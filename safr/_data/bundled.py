"""Where the files of ``data/`` are."""

from pathlib import Path


def bundled(name: str) -> Path:
    """A wheel carries the files inside the package; a checkout keeps them beside it."""
    package = Path(__file__).parents[1]
    folder = package / "_bundled"
    return (folder if folder.is_dir() else package.parent / "data") / name
