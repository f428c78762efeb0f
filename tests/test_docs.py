"""The commands and the code with which the pages open do work, on the demo's files."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT

from perilmap.pipeline.stages import all_stages, keep_only

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore::UserWarning")]
PAGES = [
    path
    for path in sorted(ROOT.glob("docs/*.md"))
    if "which `make demo` writes" in " ".join(path.read_text("utf-8").split())
]


def follow(blocks, cli, capsys):
    """Gives all that was printed."""
    printed, names, before = "", {}, dict(all_stages())
    for language, code in blocks:
        if language == "python":
            exec(code, names)
            printed += capsys.readouterr().out
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if not line.startswith("perilmap "):
                subprocess.run(line, shell=True, check=True)
                continue
            finished = cli(*shlex.split(line.replace("../examples", (ROOT / "examples").as_posix()))[1:])
            assert finished.status == 0, finished.err
            printed += finished.out
    keep_only(before)
    return printed


def blocks_of(page):
    return re.findall(r"(?s)```(\w+)\n(.*?)```", page.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_example_that_opens_a_page_runs(demo, cli, capsys, page):
    shutil.copytree(demo, Path(), dirs_exist_ok=True)
    blocks = blocks_of(page)
    assert follow(blocks[: 2 if page.stem == "own-stages" else 1], cli, capsys)


def test_the_tutorial_gives_the_figures_that_it_quotes(demo, cli, capsys):
    shutil.copy(demo / "inputs/synthetic_portfolio.csv", "portfolio.csv")
    blocks = blocks_of(page := ROOT / "docs/tutorial.md")
    Path("study.yml").write_text(dict(blocks)["yaml"])
    printed = follow(blocks, cli, capsys)
    assert all(line in printed for line in dict(blocks)["text"].splitlines())
    assert printed.count(re.search(r"requirement is (\S+ CAD)", page.read_text("utf-8"))[1]) == 2
    assert Path("from-python/layers.gpkg").exists()
