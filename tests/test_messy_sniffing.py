"""Seeded fuzzing of what is found from a file: its delimiter, encoding, header, numbers and dates.

The file is made from known values. Reading it must give those, or an error or a warning: never others in silence.
"""

import csv
import os
import random
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from forms import marks, text_of

from perilmap.geo import InputError
from perilmap.geo.base.messages import Notes
from perilmap.geo.tables.reading import load_table
from perilmap.geo.tables.table import Table

SEEDS = range(int(os.environ.get("PERILMAP_FUZZ", "150")))
WORDS = ["Mill", "Noord, 1", "a;b", "x|y", 'The "Old" Inn', "two words", "Café", "two\nlines", "12 High St", "n/a", ""]
TITLES = [["Export"], ["As at", "2024-12-31"], ["Made by", "Risk, Europe"], ["# rows: 12"], ["Book 2024; all"], []]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u00a0")]


def outcomes(trial):
    """`trial(rng, notes)` says whether it read the truth."""
    tally, silent = Counter(), []
    for seed in SEEDS:
        notes = Notes()
        try:
            right = trial(random.Random(seed), notes)
        except InputError:
            tally["refused"] += 1
            continue
        tally["right" if right else "warned"] += 1
        silent += [seed] * (not right and not notes.warnings)
    assert not silent, silent[:10]
    return tally


def amount(rng):
    return Decimal(rng.randrange(10 ** rng.randint(1, 9))).scaleb(-rng.choice([0, 0, 1, 2, 2, 3]))


def column_of(cells, notes, delimiter=";"):
    return Table("t", pa.table({"v": pa.array(cells, pa.string())}), np.arange(len(cells)), notes, delimiter=delimiter)


def test_layouts(tmp_path):
    def trial(rng, notes):
        spell, delimiter = marks(*rng.choice(MARKS)), rng.choice(",;\t|")
        names = ["loss", *rng.sample(["name", "Street, town", "code", "note", "sum insured"], rng.randint(0, 4))]
        rng.shuffle(names)
        losses = [amount(rng) + Decimal("0.5") * (i == 0) for i in range(rng.choice([1, 2, 3, 8, 30]))]

        def cell(name, loss):
            return spell(loss) if name == "loss" else spell(amount(rng)) if "sum" in name else rng.choice(WORDS)

        rows = [*rng.sample(TITLES, rng.choice([0, 0, 1, 2, 3])), names, *([cell(n, x) for n in names] for x in losses)]
        if rng.random() < 0.3:
            rows = [row + [""] * (len(names) - len(row)) for row in rows]
        for _ in range(rng.choice([0, 0, 1, 3])):
            rows.insert(rng.randrange(len(rows) + 1), rng.choice([[], [""] * len(names)]))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        (tmp_path / "t.csv").write_bytes(text_of(rows, delimiter, encoding, rng.choice(["\n", "\r\n"]), quoting)[1])
        table = load_table(tmp_path / "t.csv", notes)
        found = table.numbers(table.require("loss", ["loss"], None, "--loss"))
        if np.isnan(found).any():
            raise InputError("A stage refuses such rows.")
        return found.tolist() == list(map(float, losses))

    assert outcomes(trial)["right"] > 0.8 * len(SEEDS)


def test_numbers():
    def trial(rng, notes):
        spell, dress = marks(*rng.choice(MARKS)), rng.choice(["{}", "{}", "€{}", "{} kr", "USD {}", " {} ", "'{}"])
        values = [amount(rng) * rng.choice([1, 1, -1]) for _ in range(rng.randint(1, 4))]
        minus = rng.choice(["-{}", "({})", "\u2212{}"]) if "'" not in dress else "{}"
        values = [abs(value) for value in values] if minus == "{}" else values
        cells = [(minus if value < 0 else "{}").format(dress.format(spell(abs(value))).strip()) for value in values]
        return column_of(cells, notes, rng.choice(",;")).numbers("v").tolist() == list(map(float, values))

    assert outcomes(trial)["right"] > 0.85 * len(SEEDS)


@pytest.mark.parametrize(
    "cell",
    [
        "1.5M",
        "12k",
        "25%",
        "1,23,4",
        "1 2",
        "1-2",
        "1/2",
        "0x10",
        "1_000",
        "--5",
        "(-5)",
        "-(5)",
        "5 m",
        "<5",
        "1e",
        ".",
    ],
)
def test_what_is_not_quite_a_number_is_none(cell):
    assert np.isnan(column_of([cell, "7.5"], Notes()).numbers("v")[0])


def test_dates():
    days = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d"]
    days += ["%a, %d %b %Y", "%d-%b-%Y", "%d/%m/%y", "%y-%m-%d", "%d%m%Y"]
    clocks = {"": 86_400, " %H:%M": 60, "T%H:%M:%SZ": 1, " %I:%M:%S %p": 1, " %H:%M:%S+00:00": 1}

    def trial(rng, notes):
        clock, step = rng.choice(list(clocks.items()))
        seconds = [rng.randrange(4 * 10**9) // step * step for _ in range(rng.randint(1, 4))]
        moments, pattern = [datetime(1900, 1, 1) + timedelta(seconds=s) for s in seconds], rng.choice(days) + clock
        found = column_of([moment.strftime(pattern) for moment in moments], notes).dates("v")
        if np.isnat(found).all():
            raise InputError("A stage refuses such rows.")
        return found.tolist() == moments

    assert outcomes(trial)["right"] > 0.65 * len(SEEDS)


def test_damaged_text_is_read_or_refused_but_never_a_crash(tmp_path):
    clean = b'Title\nid;lon;"name";loss\n1;6,5;"a;b";1.250,50\n2;6,6;Caf\xc3\xa9;20\n'

    def trial(rng, notes):
        content = bytearray(clean)
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 20])] = rng.choices(b'\0\xff\xfe\r\n\t ",;|.5e-', k=rng.randint(0, 3))
        (tmp_path / "t.csv").write_bytes(content)
        table = load_table(tmp_path / "t.csv", notes)
        return all(len(table.numbers(name)) == len(table.years(name)) == len(table) for name in table.columns)

    assert outcomes(trial)["right"] > 0.2 * len(SEEDS)


@pytest.mark.parametrize(
    ("cells", "years"),
    [(["1,989", "2,001"], [1989, 2001]), (["1.989", "850"], [1989, 850]), (["1.989", "12.5"], [1.989, 12.5])],
)
def test_years_with_thousands_marks(cells, years):
    assert column_of(cells, Notes()).years("v").tolist() == years


def test_a_sheets_hidden_rows_and_merged_cells_are_reported(tmp_path):
    book, notes = openpyxl.Workbook(), Notes()
    for row in (["Title"], ["zone", "loss"], ["north", 1], [None, 2], ["south", 3]):
        book.active.append(row)
    for cells in ("A1:B1", "A3:A4"):
        book.active.merge_cells(cells)
    book.active.row_dimensions[5].hidden = True
    book.active["XFD3"].number_format = "0.0"
    book.save(tmp_path / "t.xlsx")
    table = load_table(tmp_path / "t.xlsx", notes)
    assert (table.columns, table.numbers("loss").tolist()) == (["zone", "loss"], [1, 2, 3])
    assert "1 hidden row (first: row 5)" in notes.warnings[0]
    assert "merged cells A3:A4" in notes.warnings[1]
