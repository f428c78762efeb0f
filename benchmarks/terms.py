"""`portfolio losses` on synthetic books, as whole commands, beside `oasislmf exposure run`.

python -m venv oasis && oasis/bin/pip install oasislmf==2.5.8 "pandas<3"
PERILMAP_OASISLMF=oasis/bin/oasislmf python benchmarks/terms.py [peer] [million]

A number in place of `peer` compares on so many locations. The targets are for 100,000.
"""

import os
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from timing import Report, run_command, run_program

RATIOS = [f"{ratio:.2f}" for ratio in np.linspace(0.05, 1, 20)]
KEYS = ["PortNumber", "AccNumber", "LocNumber"]


def write_book(folder: Path, count: int, *, full: bool = False) -> list[object]:
    """Ten locations to an account, with their own terms, under a layer, a per-risk treaty and a catastrophe one.

    A `full` book has all four coverages and two layers. At 100,000 locations Oasis needs over 20 GB for that.
    """
    rng, number = np.random.default_rng(count), np.arange(count)
    folder.mkdir()
    value = (rng.lognormal(13, 1, count)).round(-3) + 1000
    locations = {"PortNumber": 1, "AccNumber": number // 10 + 1, "LocNumber": number + 1, "CountryCode": "US"}
    locations |= {"Longitude": rng.uniform(-110, -90, count).round(5), "Latitude": rng.uniform(30, 45, count).round(5)}
    locations |= {"LocPerilsCovered": "WW1", "LocPeril": "WW1", "LocCurrency": "USD", "BuildingTIV": value}
    locations |= {"OtherTIV": full * value / 10, "ContentsTIV": full * value / 2, "BITIV": full * value / 5}
    locations |= {"LocDed1Building": 0.02, "LocDedType1Building": 2, "LocDed6All": rng.choice([1000, 5000], count)}
    pd.DataFrame(locations | {"LocDedType6All": 0, "LocLimit6All": value * 1.5, "LocLimitType6All": 0}).to_csv(
        folder / "location.csv", index=False
    )
    layers = {"LayerNumber": [1, 2], "LayerAttachment": [1e5, 5e6], "LayerLimit": [4.9e6, 1e7]}
    layers |= {"LayerParticipation": [0.8, 0.3], "PolNumber": [1, 2]}
    accounts = pd.DataFrame({"PortNumber": 1, "AccNumber": np.arange(1, count // 10 + 1)})
    accounts = accounts.merge(pd.DataFrame(layers)[: 1 + full], how="cross")
    accounts.assign(PolPerilsCovered="WW1", PolPeril="WW1", AccCurrency="USD").to_csv(
        folder / "account.csv", index=False
    )
    (folder / "ri_info.csv").write_text(
        "ReinsNumber,ReinsLayerNumber,ReinsName,ReinsPeril,ReinsType,RiskLevel,CededPercent,RiskAttachment,RiskLimit,"
        "OccAttachment,OccLimit,PlacedPercent,InuringPriority,ReinsCurrency\n"
        "1,1,Per risk,WW1,PR,LOC,1,500000,1500000,0,0,1,1,USD\n"
        "2,1,Catastrophe,WW1,CXL,,1,0,0,200000000,9000000000,0.9,2,USD\n"
    )
    (folder / "ri_scope.csv").write_text(
        "ReinsNumber,PortNumber,AccNumber,PolNumber,LocGroup,LocNumber,CedantName,ProducerName,LOB,CountryCode,ReinsTag,"
        "CededPercent\n1,1,,,,,,,,,,1\n2,1,,,,,,,,,,1\n"
    )
    files = {"--accounts": "account.csv", "--treaties": "ri_info.csv", "--treaty-scope": "ri_scope.csv"}
    flags = [part for flag, name in files.items() for part in (flag, folder / name)]
    return ["portfolio", "losses", folder / "location.csv", *flags, "--peril", "WTC"]


def processor_seconds() -> float:
    """Of all finished commands so far. Other work on the machine changes it much less than it does the clock."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def beside_the_peer(report: Report, folder: Path, count: int = 100_000) -> None:
    small, large = write_book(folder / "small", 100), write_book(folder / "large", count)
    run_command(folder / "out", *small, "--damage-ratios", ",".join(RATIOS))
    before = processor_seconds()
    seconds, peak, _ = run_command(folder / "ours", *large, "--damage-ratios", ",".join(RATIOS))
    used = processor_seconds() - before
    report.row(f"{count:,} locations, 20 ratios", f"{seconds:.1f} s ({used:.1f} s of processor), {peak:.2f} GB")
    locations = pd.read_csv(folder / "large/location.csv")
    expected = np.concatenate([insured_by_hand(locations, float(ratio)) for ratio in RATIOS])
    right = np.isclose(pd.read_csv(folder / "ours/losses.csv")["insured"], expected, rtol=1e-9, atol=1e-6)
    report.row("Insured losses equal to the formula's", f"{right.sum():,} of {len(right):,}", "All", met=right.all())
    if not (peer := shutil.which(os.environ.get("PERILMAP_OASISLMF", "oasislmf"))):
        print(f"No oasislmf to compare with. Install it, and name it, as follows.\n{__doc__}")
        return
    for book in ("small", "large"):  # The first compiles its kernels.
        before = processor_seconds()
        options = ["-s", folder / book, "-r", folder / f"run_{book}", "-o", "loc", "-f", folder / "theirs.csv"]
        their_seconds, their_peak = run_program(
            Path(peer).absolute(), "exposure", "run", *options, "-l", *RATIOS, folder=folder
        )
    their_used = processor_seconds() - before
    report.row("oasislmf on the same", f"{their_seconds:.1f} s ({their_used:.1f} s of processor), {their_peak:.2f} GB")
    report.row(
        "Times as fast",
        f"{their_seconds / seconds:.1f} ({their_used / used:.1f} by processor time)",
        "15",
        met=their_seconds >= 15 * seconds,
    )
    report.row("Share of its memory", f"{peak / their_peak:.0%}", "25%", met=peak <= their_peak / 4)
    theirs = pd.read_csv(folder / "theirs.csv").rename(columns={"loss_factor_idx": "event"})
    both = pd.read_csv(folder / "ours/losses.csv").merge(theirs, on=[*KEYS, "event"], how="outer")
    agree = np.isclose(both[["insured", "net"]], both[["loss_il", "loss_ri"]], rtol=1e-3, atol=1).all(axis=1)
    report.row("Location losses within 0.1% of its", f"{agree.sum():,} of {len(both):,}")


def insured_by_hand(locations: pd.DataFrame, ratio: float) -> pd.Series:
    value = locations["BuildingTIV"]
    own = (value * max(ratio - 0.02, 0) - locations["LocDed6All"]).clip(0, 1.5 * value)
    total = own.groupby(locations["AccNumber"]).transform("sum")
    return (own / total).fillna(0) * 0.8 * (total - 1e5).clip(0, 4.9e6)


def a_million(report: Report, folder: Path) -> None:
    """Each event is two rings of damage, and touches about 2,000 locations."""
    command, rng, count = write_book(folder / "million", 1_000_000, full=True), np.random.default_rng(1), 10_000
    centres = shapely.points(rng.uniform(-110, -90, count), rng.uniform(30, 45, count))
    rings = shapely.buffer(np.repeat(centres, 2), np.tile([0.45, 0.15], count), quad_segs=6)
    events = {"event": np.repeat(np.arange(count), 2), "damage_ratio": np.tile([0.05, 0.5], count)}
    gpd.GeoDataFrame(events, geometry=rings, crs=4326).to_file(folder / "events.gpkg")
    options = ["--footprints", folder / "events.gpkg", "--footprints-id", "event", "--format", "parquet"]
    seconds, peak, summary = run_command(folder / "million_out", *command, *options)
    hits = sum(event["risks_hit"] for event in summary["events"])
    case = f"1,000,000 locations, 10,000 events, {hits:,} losses"
    report.row(case, f"{seconds:.0f} s, {peak:.2f} GB", "4 GB", met=peak <= 4)


def main() -> int:
    report, parts = Report(), {"peer": beside_the_peer, "million": a_million}
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or parts:
            beside_the_peer(report, Path(name), int(part)) if part.isdecimal() else parts[part](report, Path(name))
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
