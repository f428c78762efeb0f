"""The perilmap program as a subprocess: found, freed of QGIS's settings, followed and stopped."""

from __future__ import annotations

import os
import queue
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any

# QGIS points these at its own Python and libraries, whose versions are not Perilmap's.
_OF_QGIS = re.compile(
    r"(PYTHON|PROJ_|GDAL_|OGR_|GEOTIFF_|GEOS_|QGIS|QT_|OSGEO4W|GRASS|GISBASE|DYLD_|LD_LIBRARY_PATH$|LD_PRELOAD$"
    r"|MPLBACKEND$|__PYVENV_LAUNCHER__$)",
    re.IGNORECASE,
)
_PROGRESS = re.compile(r"  (.+): (\d{1,3})%")
_SECONDS_TO_STOP = 5
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
_WHERE = "Settings > Options > Processing > Providers > Perilmap"


class RunError(Exception):
    """Its text is for the user."""


def find_program(setting: str, python: str) -> list[str]:
    """The one in the settings, or else the one that wrote the plugin, or else any on the PATH."""
    setting = setting.strip().strip('"')
    if setting and not Path(setting).is_file():
        raise RunError(f"There is no program at {setting}. Correct or clear it under {_WHERE}.")
    found = setting or (python if Path(python).is_file() else shutil.which("perilmap"))
    if not found:
        raise RunError(f"Perilmap is no longer at {python}, or on the PATH. Name its perilmap program under {_WHERE}.")
    is_python = found == python or Path(found).name.lower().startswith("python")
    return [found, "-P", "-m", "perilmap.pipeline"] if is_python else [found]


def clean_environment(program: str, qgis_prefix: str) -> dict[str, str]:
    """The program's own folders lead the PATH, as they would if its environment had been activated."""
    environment = {name: value for name, value in os.environ.items() if not _OF_QGIS.match(name)}
    theirs = [Path(folder) for folder in (os.environ.get("OSGEO4W_ROOT"), qgis_prefix) if folder]
    theirs = [folder for folder in theirs if re.search("(?i)qgis|osgeo", str(folder))]  # Not /usr.
    kept = [
        entry
        for entry in os.environ.get("PATH", os.defpath).split(os.pathsep)
        if entry and not any(folder in (Path(entry), *Path(entry).parents) for folder in theirs)
    ]
    home = Path(program).parent
    own = [
        str(folder) for folder in (home, home / "Library" / "bin", home.parent / "Library" / "bin") if folder.is_dir()
    ]
    return {**environment, "PATH": os.pathsep.join(own + kept), "PYTHONIOENCODING": "utf-8"}


def run(command: list[str], environment: dict[str, str], feedback: Any) -> bool:
    """Whether it finished, as against being cancelled. A failure is raised."""
    feedback.pushCommandInfo(
        subprocess.list2cmdline(command) if os.name == "nt" else " ".join(map(shlex.quote, command))
    )
    try:
        process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            creationflags=_NO_WINDOW,
            start_new_session=os.name != "nt",
        )
    except (OSError, ValueError) as error:
        raise RunError(f"{command[0]} cannot be started ({error}). Name the perilmap program under {_WHERE}.") from None
    lines: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_pass_on, args=(process.stdout, lines), daemon=True).start()
    try:
        said = _follow(lines, feedback)
        if said is None:
            return False
        process.wait()
    finally:
        _stop(process)
    if process.returncode:
        start = next((i for i, line in enumerate(said) if line.startswith(("Error: ", "Traceback"))), -5)
        text = "\n".join(said[start:]) or f"Perilmap ended with status {process.returncode}, and said nothing."
        if text.startswith("Error: No such"):
            text += (
                "\nThis plugin is from another version of Perilmap. Run `perilmap qgis-plugin` and install it again."
            )
        raise RunError(re.sub("^Error: ", "", text))
    feedback.setProgress(100)
    return True


def _pass_on(stream: IO[str], lines: queue.Queue[str | None]) -> None:
    with stream:
        for line in stream:
            lines.put(line.rstrip())
    lines.put(None)


def _follow(lines: queue.Queue[str | None], feedback: Any) -> list[str] | None:
    """What was said, or None once the user cancels."""
    said: list[str] = []
    failed = False
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if line is None:
            return said
        said.append(line)
        failed = failed or line.startswith("Error: ")  # QGIS shows that when it is raised.
        progress = _PROGRESS.fullmatch(line)
        if line.startswith("  Warning: "):
            feedback.pushWarning(line.strip())
        elif progress and "" not in said:  # The figures follow a blank line.
            feedback.setProgressText(progress[1])
            feedback.setProgress(float(progress[2]))
        elif not failed:
            feedback.pushConsoleInfo(line)
    return None


def _stop(process: subprocess.Popen[str]) -> None:
    """As Ctrl-C, so that it tidies up; by force if it must be. Results are moved into place whole either way."""
    if process.poll() is not None:
        return
    if sys.platform == "win32":  # A virtual environment's python.exe only starts the real one.
        tool = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "taskkill.exe")
        subprocess.run([str(tool), "/T", "/F", "/PID", str(process.pid)], capture_output=True, creationflags=_NO_WINDOW)
    else:
        os.killpg(process.pid, signal.SIGINT)
        try:
            process.wait(_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
