"""Two runs as one result, which the runner writes as it does any stage's."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from perilmap.geo.base import InputError, Notes, counted, listed, quoted
from perilmap.pipeline import review
from perilmap.pipeline.formats import read_stored, write_json
from perilmap.pipeline.options import Options, Source
from perilmap.pipeline.recipes import Recipe, Step, full_path
from perilmap.pipeline.results import Format, Layer, Raster, Result, significant, with_rounded_amounts
from perilmap.pipeline.running import FinishedStep, Reporter, execute, read_steps
from perilmap.pipeline.stages import Stage

from .differences import Row, changed_inputs, changed_options, moved_figures
from .maps import changes

_FILE = Format("compare.json", dict, write_json, lambda path: json.loads(path.read_text("utf-8")), "")
Pair = tuple[FinishedStep, FinishedStep]


class _Runs(Options):
    """What changed between two runs."""

    before: Source
    """The earlier run's record."""
    after: Source
    """The later run's record."""


def compare_runs(before: str | Path, after: str | Path, out: str | Path) -> dict[str, Any]:
    """As `perilmap compare`, in silence. Gives what compare.json holds."""
    execute(comparison(full_path(before), full_path(after), full_path(out)), full_path(out), None, Reporter())
    return dict(_FILE.read(full_path(out) / _FILE.file))


def comparison(before: Path, after: Path, out: Path) -> Recipe:
    """A recipe of one step, which is never taken from the cache."""
    for run in (before, after):
        if out.resolve().is_relative_to(run.resolve()):
            raise InputError(f"--out is in the run {run}, which a comparison must not change. Choose another folder.")
    pairs, lone = _pairs(before, after)
    options = _Runs(before=before / "run.json", after=after / "run.json")
    names = [run.name if before.name != after.name else f"{run.parent.name}/{run.name}" for run in (before, after)]

    def compare() -> Result:
        return _compared(pairs, lone, names)

    stage = Stage("compare", _Runs, lambda: compare, code=None)
    return Recipe([Step("compare", stage, options, out)], None, title=f"What changed from {names[0]} to {names[1]}")


def _pairs(before: Path, after: Path) -> tuple[list[Pair], dict[str, list[str]]]:
    """Steps of one name and stage, or else the only ones of a stage; and the names of those that are left over."""
    old, new = ([step for step in read_steps(run) if step.record.get("status") != "earlier"] for run in (before, after))
    for run in (before, after):
        if not read_stored(run / "run.json", "perilmap-run", "").get("complete"):
            raise InputError(f"The run in {run} did not finish. Run it again, and then compare.")
    pairs = [
        (first, second) for second in new for first in old if (first.name, first.stage) == (second.name, second.stage)
    ]
    order = [step.name for step in new]
    old, new = ([step for step in steps if not any(step in pair for pair in pairs)] for steps in (old, new))
    for stage in dict.fromkeys(step.stage for step in new):
        firsts, seconds = ([step for step in steps if step.stage == stage] for steps in (old, new))
        if len(firsts) == len(seconds) == 1:
            pairs.append((old.pop(old.index(firsts[0])), new.pop(new.index(seconds[0]))))
    if not pairs:
        raise InputError(
            f"The runs have no step in common: one has {listed(step.name for step in old)}, and the other"
            f" {listed(step.name for step in new)}. Compare two runs of one recipe or stage."
        )
    for first, second in pairs:
        currencies = [step.summary().get("currency") for step in (first, second)]
        if currencies[0] != currencies[1]:
            were, are = (currency or "no stated currency" for currency in currencies)
            raise InputError(
                f"Step {quoted(second.name)} is in {were} in {before.name}, and in {are} in {after.name}. Run one"
                " again with --currency, and --rates if it must be converted, so that both are in the same."
            )
    pairs.sort(key=lambda pair: order.index(pair[1].name))
    return pairs, {"removed": [step.name for step in old], "added": [step.name for step in new]}


def _compared(pairs: list[Pair], lone: dict[str, list[str]], names: list[str]) -> Result:
    notes, steps, mapped = Notes(), dict[str, Row](), dict[str, Layer | Raster]()
    remade: dict[str, str] = {}
    for first, second in pairs:
        steps[second.name] = step = _step(first, second, remade)
        if not (step["inputs"] or step["options"] or step["figures"]):
            remade |= {digest: name for one in (first, second) for name, digest in one.record["outputs"].items()}
        touched: list[str] = []
        files = [[one.result(name, touched) for name in _map_digests(one)] for one in (first, second)]
        if touched:
            notes.warn(f"{touched[0]} has changed since its run, perhaps by a saved style. Any edit is in the map.")
        if touched or _map_digests(first) != _map_digests(second):
            prefix = f"{second.name}-" * (len(pairs) > 1)
            found = changes(_layers(first, files[0]), _layers(second, files[1]), notes, shown=not mapped)
            mapped |= {prefix + name: one for name, one in found}
    versions = [sorted({step.record["versions"]["perilmap"] for step in run}) for run in zip(*pairs, strict=True)]
    if versions[0] != versions[1]:
        notes.warn(f"The runs are by Perilmap {listed(versions[0])} and {listed(versions[1])}, which may move figures.")
    for change, left in lone.items():
        if left:
            notes.warn(f"Only {names[change == 'added']} has {listed(left, 30)}, which cannot be compared.")
    counts = {kind: sum(len(step[kind]) for step in steps.values()) for kind in ("inputs", "options", "figures")}
    content = {"before": names[0], "after": names[1], "steps": steps, "steps_added": lone["added"]}
    content |= {"steps_removed": lone["removed"], "warnings": notes.warnings}
    result = Result(
        {"steps": len(pairs), **{f"{kind}_changed": count for kind, count in counts.items()}},
        _headlines(steps),
        layers={name: one for name, one in mapped.items() if isinstance(one, Layer)},
        grids={name: one for name, one in mapped.items() if isinstance(one, Raster)},
        tables={kind: _table(steps, kind) for kind in counts},
        assumptions=dict.fromkeys(notes.remarks),
        warnings=notes.warnings,
        stored=(_FILE, content),
    )
    result._key_figures = _tiles(steps) or [("Figures that moved", f"{counts['figures']:,}", "figures_changed")]
    return result


def _step(first: FinishedStep, second: FinishedStep, remade: dict[str, str]) -> Row:
    old, new = first.summary(), second.summary()
    figures, same = moved_figures(old, new)
    moved = {row["figure"]: row for row in figures}
    keys = second.record.get("key_figures") or first.record.get("key_figures") or []
    labels = {path: label for label, _, path in first.record.get("key_figures", [])}
    keys = [
        (label if labels.get(path, label) == label else f"{label} (was: {labels[path]})", text, path)
        for label, text, path in keys
    ]
    lines = dict(first.record["headlines"])
    return {
        "stage": second.stage,
        "currency": new.get("currency"),
        "inputs": changed_inputs(first, second, remade),
        "options": changed_options(first, second),
        "key_figures": [{"label": label, **moved[path]} for label, _, path in keys if path in moved],
        "headlines": [
            {"label": label, "before": lines[label], "after": text}
            for label, text in second.record["headlines"]
            if lines.get(label, text) != text
        ],
        "figures": figures,
        "figures_unchanged": same,
        "new_warnings": [text for text in new["warnings"] if text not in old["warnings"]],
    }


def _map_digests(step: FinishedStep) -> dict[str, str]:
    outputs = step.record["outputs"]
    styled = (name for name in outputs if name.endswith(".parquet") and f"{Path(name).stem}.qml" in outputs)
    return {name: outputs[name] for name in [*(name for name in outputs if name.endswith((".gpkg", ".tif"))), *styled]}


def _layers(step: FinishedStep, files: list[Path]) -> list["review.MapLayer"]:
    styles = [style for file in files if (style := file.with_suffix(".qml")).is_file()]
    return review.read_step(step.name, step.record, [*files, *styles]).layers


def _movement(row: Row, currency: str | None) -> str:
    """
    >>> _movement({"before": 2e6, "after": 1.5e6, "change": -5e5, "relative_change": -0.25}, "EUR")
    '2M to 1.5M EUR (-25%)'
    """
    if row["change"] is None:
        return " to ".join("none" if row[when] is None else significant(row[when]) for when in ("before", "after"))
    share = "" if row["relative_change"] is None else f" ({float(format(100 * row['relative_change'], '.2g')):+g}%)"
    return f"{significant(row['before'])} to {significant(row['after'], currency)}{share}"


def _tiles(steps: dict[str, Row]) -> list[tuple[str, str, str]]:
    """The capital first, and then the key figures that moved most."""
    rows = [(name, step, row) for name, step in steps.items() for row in step["key_figures"]]
    rows.sort(key=lambda one: (one[1]["stage"] != "capital combine", -abs(one[2]["relative_change"] or 0)))
    return [
        (row["label"] + f", {name}" * (len(steps) > 1), _movement(row, step["currency"]), "")
        for name, step, row in rows
    ]


def _headlines(steps: dict[str, Row]) -> list[tuple[str, str]]:
    lines, same = [], []
    for name, step in steps.items():
        found = [(row["option"].replace("_", " "), _input_text(row)) for row in step["inputs"]]
        found += [
            (f"option {row['option']}", f"{_text(row['before'])} to {_text(row['after'])}") for row in step["options"]
        ]
        found += [(row["label"], _movement(row, step["currency"])) for row in step["key_figures"]] or [
            (row["label"], with_rounded_amounts(f"was {row['before']}; is {row['after']}"))
            for row in step["headlines"][:3]
        ]
        if step["figures"]:
            found.append(("in all", f"{counted(len(step['figures']), 'figure')} moved: see figures.csv"))
        lines += [(f"{name}: {label}", text) for label, text in found]
        same += [name] * (not found)
    return [*lines, *[("Unchanged", ", ".join(same))] * bool(same)]


def _input_text(row: Row) -> str:
    old, new = (", ".join(row[when]) for when in ("before", "after"))
    if row["change"] == "changed":
        return f"{new} has changed" if old == new else f"{old} to {new}"
    return (
        f"{new} came from Python, and may have changed"
        if row["change"] == "unknown"
        else f"{old or new} is {row['change']}"
    )


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    return "none" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)


def _table(steps: dict[str, Row], kind: str) -> pd.DataFrame | None:
    """Figures that are words, such as a risk's id, are in compare.json alone."""
    rows = [{"step": name, **row} for name, step in steps.items() for row in step[kind]]
    if kind == "figures":
        rows = [row for row in rows if all(type(row[when]) in (int, float, type(None)) for when in ("before", "after"))]
    else:
        rows = [row | {when: _text(row[when]) for when in ("before", "after")} for row in rows]
    return pd.DataFrame(rows) if rows else None
