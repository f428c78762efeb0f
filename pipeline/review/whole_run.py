"""The files that show a whole run."""

from pathlib import Path

from .._reporter import Reporter


def write_review(out: Path, scratch: Path, reporter: Reporter) -> None:
    """Called once `run.json` is complete, while the folder is still locked."""
