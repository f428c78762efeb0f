"""Every stage's whole command, at its usual size in scaling.py, beside the same command of an earlier release.

    python benchmarks/commands.py [--against COMMIT] [--keep DIR] [--repeats N] [GROUP ...]

The two take turns, and each one's best time counts, so compiling does not.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import scaling
from release import RELEASE, unpacked
from timing import Report, best_of, run_command

NOISE, MOST_HELP_SECONDS = 1.03, 0.5
GROUPS = (scaling.fire, scaling.earthquake, scaling.loss_tables, scaling.parametric, scaling.flood, scaling.wildfire)


def side_by_side(words: list[str], environments: list[dict[str, str]], repeats: int) -> list[tuple[float, float]]:
    """Seconds and GB for each. The last one's results stay, for the commands that read them."""
    runs = []
    for environment in environments * repeats:
        shutil.rmtree(words[1], ignore_errors=True)
        runs.append(run_command(Path(words[1]), *words, environment=environment)[:2])
    return [tuple(map(min, zip(*runs[turn::2], strict=True))) for turn in (0, 1)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*")
    parser.add_argument("--against", default=RELEASE)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    asked, report, sums = parser.parse_args(), Report(), [0.0, 0.0]
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its byte code.
    with tempfile.TemporaryDirectory() as scratch:
        both = [unpacked(asked.against, (asked.keep or Path(scratch)).resolve() / "release"), dict(os.environ)]
        for words in (["--help"], ["fire", "concentration", "--help"]):
            ask = partial(subprocess.run, [sys.executable, "-m", "perilmap.pipeline", *words], capture_output=True)
            then, now = (best_of(7, partial(ask, env=environment))[0] for environment in both)
            figure = f"{then:.2f} s | {now:.2f} s"
            report.row(f"`{' '.join(words)}`", figure, f"{MOST_HELP_SECONDS} s", met=now < MOST_HELP_SECONDS)
        for group in (group for group in GROUPS if group.__name__ in asked.groups or not asked.groups):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                for size, unit, line in group(1):
                    (then, was), (now, peak) = side_by_side(words := line.split(), both, asked.repeats)
                    sums = [sums[0] + then, sums[1] + now]
                    report.row(
                        f"`{' '.join(words[:2])}`, {size:,} {unit}",
                        f"{then:.1f} s, {was:.2f} GB | {now:.1f} s, {peak:.2f} GB",
                        f"{then / now:.2f} times as fast",
                        met=now <= NOISE * then and peak <= NOISE * was,
                    )
    report.row("In sum", f"{sums[0]:.1f} s | {sums[1]:.1f} s", f"{sums[0] / sums[1]:.2f} times as fast")
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
