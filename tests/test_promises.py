"""What a release offered is still offered: names, arguments, options, and the demo's files, layers and summary keys.

`python tests/test_promises.py DEMO CHECKOUT` prints the list for a release, from its demo's folder and its checkout.
"""

import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import pyogrio
import pytest
from support import ROOT

MODELS = ("fire", "earthquake", "elt", "tail", "capital", "parametric", "flood", "wildfire")


def signature(name, thing):
    """A positional argument keeps its place, and any argument its default."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        parameters = ()
    yield name
    for place, one in enumerate(parameters):
        default = "" if one.default is one.empty or " at 0x" in repr(one.default) else f"={one.default!r:.30}"
        if not one.name.startswith("_"):
            position = "" if one.kind is one.KEYWORD_ONLY else f"{place}: "
            yield f"{name}({position}{one.name}{default.splitlines()[0] if default else ''})"


def python_names():
    for package in ("geo", "pipeline", *(f"models.{name}" for name in MODELS)):
        module = importlib.import_module(f"perilmap.{package}")
        for name in module.__all__:
            yield from signature(f"{package}.{name}", thing := getattr(module, name))
            for member in vars(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_"):
                    yield from signature(f"{package}.{name}.{member}", getattr(thing, member))


def options(checkout):
    for section in (checkout / "docs/options.md").read_text("utf-8").split("\n## ")[1:]:
        for flags, takes, default in re.findall(r"(?m)^\| (`.+?) \| (.+?) \| (.*?) \| ", section):
            for flag in re.findall("`(.+?)`", flags):
                yield from (f"{section.splitlines()[0]} {flag}: {one} = {default}" for one in takes.split(" or "))


def keys(summary, trail):
    for key, value in summary.items() if isinstance(summary, dict) else ():
        if not key[0].isdigit():
            yield f"{trail}.{key}"
            if trail.count(".") < 1:
                yield from keys(value, f"{trail}.{key}")


def results(demo):
    for step, record in json.loads((demo / "run.json").read_text("utf-8"))["steps"].items():
        yield from (f"{step}/{file}" for file in record["outputs"])
        yield from keys(json.loads((demo / step / "summary.json").read_text("utf-8")), step)
        for layer in pyogrio.list_layers(path)[:-1, 0] if (path := demo / step / "layers.gpkg").exists() else ():
            yield from (f"{step}/{layer}: {column}" for column in pyogrio.read_info(path, layer=layer)["fields"])


def offered(demo, checkout):
    return {"python": sorted(set(python_names())), "options": list(options(checkout)), "results": list(results(demo))}


@pytest.mark.parametrize("release", sorted((ROOT / "tests/stored").glob("offered-*.json")), ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_there(demo, release):
    now = offered(demo, ROOT)
    now["options"] += [f"{one.rpartition(' = ')[0]} = required" for one in now["options"]]  # It may become optional.
    for kind, then in json.loads(release.read_text("utf-8")).items():
        assert len(then) > 400
        assert set(then) - set(now[kind]) == set()


if __name__ == "__main__":
    print(json.dumps(offered(*map(Path, sys.argv[1:])), separators=(",", ":")))
