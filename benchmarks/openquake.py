"""An event-based loss run beside OpenQuake's, whole command beside whole command; and all of Canada's memory.

OQ names the `oq` program, in an environment of its own: it is AGPL, and no dependency. The job is in the folder
`peers/openquake` beside the data. `--peer-only` leaves Canada out.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from canada import DATA, MODEL, example_step, run_step
from timing import Report, run_command

JOB, OQ = DATA.parent / "peers/openquake", os.environ.get("OQ", "oq")
SOURCES = MODEL / "sources/SE_CANADA_R2_collapsed_rates.xml"
LONG_YEARS = 3_000_000
OURS = [
    *("earthquake", "simulate", JOB / "exp.csv", "--value", "structural", "--sources", SOURCES),
    *("--max-distance-km", 600, "--between-event", 0, "--correlation-km", 0, "--cost-variation", 0),
    *("--penetration", 1, "--deductible", 0, "--limit", 1),
]


def watched(command: list[object], folder: Path, environment: dict[str, str]) -> tuple[float, float]:
    """Seconds, and the peak GB of all its processes together. Pages that they share count once."""
    start, peak = time.perf_counter(), 0
    with (folder / "log.txt").open("w") as log:
        process = psutil.Popen(list(map(str, command)), cwd=folder, env=environment, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(one.memory_full_info().pss for one in [process, *process.children(recursive=True)])
                )
                process.wait(0.5)
    assert not process.returncode, (folder / "log.txt").read_text()
    return time.perf_counter() - start, peak / 1e9


def openquake(folder: Path, seed: int) -> tuple[float, float, float, float]:
    """Seconds, GB, the average loss and the 1-in-500. Seed 1 gives the job its own draws."""
    environment = os.environ | {"CI": "1", "HOME": str(folder), "OQ_DATADIR": str(folder / "oqdata")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def oq(*words: str) -> str:
        return subprocess.run(
            [OQ, *words], cwd=folder, env=environment, capture_output=True, text=True, check=True
        ).stdout

    job = (JOB / "job.ini").read_text("utf-8")
    (folder / "job.ini").write_text(job + f"ses_seed = {41 + seed}\nmaster_seed = {123456788 + seed}\n", "utf-8")
    oq("engine", "--upgrade-db", "-y")
    seconds, peak = watched([OQ, "run", "job.ini"], folder, environment)
    curve = pd.read_csv(io.StringIO(oq("show", "aggcurves")), sep=r"\s+").set_index("return_period")
    return seconds, peak, float(oq("show", "aggrisk").split("|")[-2]), curve.loc[500, "loss"]


def beside_the_peer(report: Report, folder: Path) -> None:
    for name in ("exp.csv", "exp.xml"):
        shutil.copyfile(JOB / name, folder / name)
    shutil.copyfile(SOURCES, folder / "src.xml")
    text = (MODEL / "vulnerability/vul_structural_Cr_Can_2020.xml").read_text("utf-8").replace("CAN model", "CAN")
    others = r'(?s)<vulnerabilityFunction id="(?!RES1-W1-PC").*?</vulnerabilityFunction>'
    (folder / "v.xml").write_text(re.sub(others, "", text), "utf-8")
    # OpenQuake's own copy of the table has a sigma of 0.553 at 0.3 s, where the published one has 0.54.
    table = (MODEL / "ground_motion/ENA_med_clC.txt").read_text("utf-8")
    (folder / "motion.txt").write_text(table.replace("0.58    0.54 ", "0.58   0.553 ", 1), "utf-8")
    ours = [*OURS, "--vulnerability", folder / "v.xml", "--ground-motion", folder / "motion.txt"]
    run_command(folder / "warm", *ours, "--years", 1000)
    runs = [run_command(folder / f"seed{seed}", *ours, "--seed", seed) for seed in range(3)]
    seconds, peak, found = np.median([run[0] for run in runs]), max(run[1] for run in runs), runs[0][2]["loss"]
    long = run_command(folder / "long", *ours, "--years", LONG_YEARS)[2]["loss"]
    their_runs = np.array([openquake(folder, seed) for seed in (1, 2, 3)])
    (their_seconds, their_peak), theirs = np.median(their_runs[:, :2], axis=0), their_runs[:, 2:].T
    report.row("OpenQuake, 100,000 years, the median of three", f"{their_seconds:.0f} s, {their_peak:.2f} GB")
    ratio = their_seconds / seconds
    report.row("`earthquake simulate`, the median of three", f"{seconds:.1f} s: {ratio:.1f} x", "20 x", met=ratio >= 20)
    report.row("... peak memory", f"{peak:.2f} GB", "No more", met=peak <= their_peak)
    cases = {
        "Average loss, in millions": (1e6, lambda run: (run["aal"], run["aal_se"])),
        "1-in-500 loss, in billions": (
            1e9,
            lambda run: (run["pml"]["500"]["empirical"], run["pml"]["500"]["empirical_se"]),
        ),
    }
    for (case, (unit, figure)), peer in zip(cases.items(), theirs, strict=True):
        (own, error), (better, small) = np.array(figure(found)) / unit, np.array(figure(long)) / unit
        apart = abs(better - peer.mean() / unit) / (small * (1 + LONG_YEARS / 300_000) ** 0.5)  # Both runs' errors.
        each = ", ".join(f"{one / unit:.1f}" for one in peer)
        text = f"{own:.1f} (±{error:.1f}), and {better:.1f} (±{small:.1f}) in {LONG_YEARS:,} years; OpenQuake {each}"
        report.row(case, f"{text}: {apart:.1f} standard errors off", "2", met=apart <= 2)


def all_of_canada(report: Report, folder: Path) -> None:
    run_step("buildings").write(folder / "buildings")
    step, words = example_step("national"), []
    for name in step.keys() - {"stage", "input"}:
        given = [f"{key}={value}" for key, value in step[name].items()] if isinstance(step[name], dict) else step[name]
        words += ["--" + name.replace("_", "-"), ",".join(map(str, np.atleast_1d(given)))]
    seconds, peak, summary = run_command(folder / "canada", "earthquake", "simulate", folder / "buildings", *words)
    case = f"All of Canada, 100,000 years, {summary['events']:,} events, with correlation"
    report.row(case, f"{seconds:.0f} s, {peak:.2f} GB", "3 GB", met=peak <= 3)


def main() -> int:
    report = Report()
    with tempfile.TemporaryDirectory() as name:
        if shutil.which(OQ):
            beside_the_peer(report, Path(name))
        else:
            report.row("OpenQuake", "not run: set OQ to its `oq` program")
        if "--peer-only" not in sys.argv:
            all_of_canada(report, Path(name))
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
