"""The source models that a stage is given: their weights, what is left out, and what several files hold."""

from collections import Counter, defaultdict
from fnmatch import fnmatchcase
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import InputError, Notes, counted, listed
from perilmap.models.earthquake import Area, Fault, Source, SourceSet
from perilmap.pipeline.inputs import about, source_elements, source_of

from .options import SourceOptions

_SAME_PLACE = 1e-3  # About 6 km, in radians.


class Published(NamedTuple):
    """`table` has a row for each source."""

    sources: SourceSet
    table: pd.DataFrame
    summary: dict[str, Any]


def read_sources(options: SourceOptions, notes: Notes) -> Published:
    sources, files, skipped, unused = list[Source](), list[int](), list[str](), dict.fromkeys(options.skip_sources)
    weights = options.source_weights or (1.0,) * len(options.sources)
    for number, (path, weight) in enumerate(zip(options.sources, weights, strict=True)):
        with about("--sources", path):
            for element in source_elements(path):
                name = element.get("id", "")
                if fitting := [one for one in options.skip_sources if _fits(one, path.name, name)]:
                    skipped.append(name)
                    unused = {one: None for one in unused if one not in fitting}
                else:
                    sources.append(source_of(element, path.name, weight))
                    files.append(number)
    if unused:
        raise InputError(f"--skip-sources {listed(unused)} fits no source. Write its id, or FILE:ID; * is any text.")
    said = ["Sources are independent, and their rates do not depend on the time since their last earthquake."]
    if skipped:
        said.append(
            f"--skip-sources leaves out {counted(len(skipped), 'source')}: {listed(dict.fromkeys(skipped), 40)}."
        )
    if crossed := [one.id for one in sources if isinstance(one.shape, Area) and one.shape.crosses_itself]:
        notes.warn(f"The outline of the source {listed(crossed)} crosses itself. All that it encloses is used.")
    if copies := _copies(sources, files):
        notes.warn(
            f"A file holds the same source more than once, and each copy is counted: {listed(copies, 30)}. Delete the"
            " copies, unless their rates are meant to be added."
        )
    found, others = SourceSet(sources, said), _other_files(sources, files)
    total = np.array(
        [one.weight + sum(weights[file] for file in more) for one, more in zip(sources, others, strict=True)]
    )
    repeated = list(dict.fromkeys(one.id for one, more in zip(sources, others, strict=True) if more))
    twice = list(
        dict.fromkeys(
            one.id for one, more, weight in zip(sources, others, total, strict=True) if more and weight > 1.002
        )
    )
    if twice:
        notes.warn(
            f"Files whose weights sum to over 1 hold the same {counted(len(twice), 'source')}, counted more than"
            f" once: {listed(twice, 30)}. Give alternative models --source-weights, or leave a copy out with"
            " --skip-sources FILE:ID. sources.csv names the files."
        )
    elif repeated:
        notes.remark(f"Files whose weights sum to 1 or less hold the same {counted(len(repeated), 'source')}.")
    table = pd.DataFrame(
        {
            "source": [one.id for one in sources],
            **{name: [getattr(one, name) for one in sources] for name in ("name", "file", "region", "weight")},
            "kind": [{Area: "area", Fault: "fault"}.get(type(one.shape), "point") for one in sources],
            "annual_rate": found.rates,
            "max_magnitude": [one.magnitudes[one.rates > 0].max(initial=0) or np.nan for one in sources],
            "also_in": ["; ".join(options.sources[file].name for file in sorted(more)) for more in others],
            "total_weight": total,
        }
    )
    counts = {
        "count": len(sources),
        "annual_rate": found.annual_rate,
        "skipped": len(skipped),
        "in_several_files": len(repeated),
    }
    return Published(found, table, counts | {"counted_twice": twice})


def _fits(pattern: str, file: str, name: str) -> bool:
    return any(fnmatchcase(text, pattern) for text in (name, f"{file}:{name}", f"{file.rpartition('.')[0]}:{name}"))


def _copies(sources: list[Source], files: list[int]) -> list[str]:
    """FILE:ID of each source that has the id, place and rates of an earlier one in its file."""
    counts = Counter(zip(files, (one.id for one in sources), strict=True))
    seen = Counter(
        (
            file,
            f"{one.file}:{one.id}",
            *(part.tobytes() for part in (one.middle(), one.rates, one.magnitudes, one.depths)),
        )
        for file, one in zip(files, sources, strict=True)
        if counts[file, one.id] > 1
    )
    return [str(key[1]) for key, count in seen.items() if count > 1]


def _other_files(sources: list[Source], files: list[int]) -> list[set[int]]:
    """Those that hold each source too: under its id in much the same place, or as the same area under another id."""
    others: list[set[int]] = [set() for _ in sources]
    if len(set(files)) < 2:
        return others
    pairs, by_id = list[tuple[int, int]](), defaultdict[str, list[int]](list)
    areas = {i: one.shape.outline() for i, one in enumerate(sources) if isinstance(one.shape, Area)}
    for i in set(range(len(sources))) - set(areas):
        by_id[sources[i].id].append(i)
    for i, j in (pair for rows in by_id.values() for pair in combinations(rows, 2)):
        pairs += [(i, j)] * bool(np.linalg.norm(sources[i].middle() - sources[j].middle()) < _SAME_PLACE)
    rows, shapes = list(areas), shapely.make_valid(np.array(list(areas.values()), object))
    for a, b in shapely.STRtree(shapes).query(shapes).T if rows else ():
        (i, j), (small, large) = (rows[a], rows[b]), sorted([shapes[a].area, shapes[b].area])
        alike = 0.5 if sources[i].id == sources[j].id else 0.9 if sources[i].region == sources[j].region else 2
        if files[i] < files[j] and small > alike * large and (shapes[a] & shapes[b]).area > alike * large:
            pairs.append((i, j))
    for i, j in pairs:
        if files[i] != files[j]:
            others[i].add(files[j])
            others[j].add(files[i])
    return others
