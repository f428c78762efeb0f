"""An input's path, checked and made fit for GDAL."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import InputError
from .companions import files_behind


def existing(path: str | Path) -> Path:
    """The path, if something can be read there."""
    path = Path(path)
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                if not file.read(1):
                    raise InputError(f"{path.name} is empty. Export it again.")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"There is no file at {path}. Check the path and its spelling.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Close any program that holds it, and check that you may"
            " read it."
        ) from None
    return path


@contextmanager
def gdal_path(path: Path) -> Iterator[Path]:
    """A path to the same file, or place for one, that pyogrio does not cut at a "!" or ";" as if it were a URL."""
    path = path.absolute()
    if re.match("[A-Za-z]:", str(path)) or ("!" not in str(path) and ";" not in path.name):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "link", path.name)
        try:
            if re.search("[!;]", path.name):
                plain = Path(folder, "link" + path.suffix)
                for part in [path] if path.is_dir() else files_behind(path)[0]:
                    Path(folder, "link" + part.suffix).symlink_to(part)
            else:
                plain.parent.symlink_to(path.parent, target_is_directory=True)
        except OSError:
            raise InputError(f'GDAL cannot use {path}. Rename it so that it holds no "!" or ";".') from None
        yield plain
