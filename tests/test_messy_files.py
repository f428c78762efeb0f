"""Every table that a stage reads, in every form that people save it in: the clean result, or a message."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from forms import FORMS, everything, rows_of, text_of, workbook
from handed import handed
from samples import AMOUNTS, FLOOD, NEEDED, READERS, TABLES, cells_of, write_samples

from perilmap.geo import InputError
from perilmap.geo.base import InMemory, Notes
from perilmap.pipeline import transform
from perilmap.pipeline.inputs import read_portfolio
from perilmap.pipeline.options import PortfolioOptions, describe
from perilmap.pipeline.stages import all_stages

NO_TABLES = {"model", "coarse", "probability", "rasters", "class_rasters", "terrain", "land_cover", "elevation"}
NO_TABLES |= {"lightning", "temperature", "precipitation", "east_wind", "north_wind", "burnable"}
NO_TABLES |= {"sources", "rupture", "footprint", "vs30"}
GRID_STAGES = {"wildfire fit", "wildfire predict", "wildfire downscale", "raster regrid"}
# With thousands marks these are truly unclear: whole numbers alone, or ids that another file spells without them.
UNCLEAR = {
    "units": "column 'houses', row 2 .* --decimal",
    "census": "thousands marks count",
    "floor_areas": "thousands marks count",
    "book": "'district' that no unit has",
    "terms": "'district' that no unit has",
    "second_elt": "differ only in .* thousands marks",
    "occurrences": "column 'period_no', row 4 .* --decimal|differ only in .* thousands marks",
    "areas": "thousands marks count",
}
HARMLESS = {("fires", "a lone date"), ("costs", "a total")}  # Only the year is used; no unit has that occupancy.
every_reader = pytest.mark.parametrize("reader", READERS, ids=str)


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    write_samples(tmp_path)
    (tmp_path / "saved").mkdir()
    monkeypatch.chdir(tmp_path)


def saved(reader, form):
    path = Path("saved", f"{reader.table}.{form[0]}")
    path.write_bytes(form[1])
    return path


@cache
def in_form(table, name):
    return FORMS[name](cells_of(table))


def same(first, second):
    """Names may differ in case and marks, and a shapefile turns rings round. A percentage is rounded once more."""
    names = [[sorted(re.sub(r"\W", "", name.lower())) for name in found[1]] for found in (first, second)]
    return (
        names[0] == names[1] and first[0].shape == second[0].shape and np.allclose(first[0], second[0], 1e-12, 0, True)
    )


def said_of(line, file):
    """The refusal, or else the warnings."""
    try:
        return "\n".join(handed(line, file)[2])
    except InputError as error:
        return str(error)


def test_no_table_is_left_out():
    covered = {(reader.stage, reader.option) for reader in READERS}
    covered |= {("earthquake simulate", option) for stage, option in covered if stage == "earthquake scenario"}
    covered |= {(stage, "input") for stage in ("vector select", "vector join", "raster sample", "raster zonal")}
    covered |= {(name, option) for name in all_stages() for option in ("accounts", "treaties", "treaty_scope")}
    for name, stage in all_stages().items():
        for option in describe(stage.options):
            if option.kind is Path and option.name not in NO_TABLES and not option.name.endswith("_from"):
                assert (name, option.name) in covered or name in GRID_STAGES


@every_reader
def test_every_form_is_read_as_the_clean_file(reader):
    clean, faults = handed(reader.line, f"{reader.table}.csv"), {}
    for name in FORMS:
        if (form := in_form(reader.table, name)) is None or form[1] == TABLES[reader.table].encode():
            continue
        try:
            if not same(handed(reader.line, saved(reader, form)), clean):
                faults[name] = "misread"
        except InputError as error:
            if not (name.startswith("thousands") and re.search(UNCLEAR.get(reader.table, "^$"), str(error))):
                faults[name] = str(error)
    assert not faults, faults


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_form_of_a_book_passes_through_a_gis_step():
    """`vector select`, `vector join` and `raster sample` read and hand on their rows alike."""
    for name in FORMS:
        if (form := in_form("book", name)) is not None:
            chosen = transform("vector select", saved(READERS[0], form), where="sum_insured < 1e6")
            book = read_portfolio(PortfolioOptions(input=InMemory(chosen, "chosen")), Notes())
            assert book.sum_insured.tolist() == [250000, 875.25], name


@every_reader
def test_a_changed_figure_is_seen(reader):
    """Or the test above would prove nothing."""
    cells, column = cells_of(reader.table), NEEDED[reader.table]
    if column == "wkt":
        cells[column] = cells[column].str.replace("49.75", "49.76")
    elif reader.table in ("construction", "matrix"):  # Shares must still add up.
        first, second = [(0, column), (0, "masonry")] if "masonry" in cells else [(0, column), (1, column)]
        cells.loc[first], cells.loc[second] = cells.loc[second], cells.loc[first]
    else:
        cells.loc[1, column] = (
            "1901"
            if column == "year"
            else f"{float(cells.loc[1, column]) * (0.2 if column in ('size_ha', 'period_no') else 0.9):g}"
        )
    assert not same(handed(reader.line, saved(reader, text_of(cells))), handed(reader.line, f"{reader.table}.csv"))


@pytest.mark.parametrize("reader", {reader.stage: reader for reader in READERS[::-1]}.values(), ids=str)
def test_all_habits_at_once_give_the_same_summary(reader, stage, no_pictures):
    def figures(file):
        summary = stage(reader.line.format(file)).summary
        return {
            key: value for key, value in summary.items() if key not in ("notes", "warnings", "assumptions", "payouts")
        }

    clean, messy = figures(f"{reader.table}.csv"), figures(saved(reader, everything(cells_of(reader.table))))
    numbers = [list(map(float, re.findall(r"-?\d[\d.]*(?:e-?\d+)?", str(one)))) for one in (clean, messy)]
    assert len(numbers[0]) > (3 if reader.stage.startswith(("vector", "raster")) else 5)
    assert numbers[1] == pytest.approx(numbers[0], rel=1e-9)


def _unclear_files(cells, column):
    """Each with what its message must say, besides the file's name."""
    rows, last = rows_of(cells), len(cells) + 1
    last = "(2|3)" if list(cells) == ["id", "houses", "flats"] else last  # A census is quoted by its units' rows.

    def last_cell(text):
        return text_of(cells.assign(**{column: [*cells[column][:-1], text]}))

    yield "an error value", last_cell("#N/A"), f"row {last}"
    yield "a mark for no data", last_cell("-9999"), f"row {last}"
    yield "a footnote", text_of([*rows, ["Source: synthetic"]]), "" if column == "wkt" else f"row {len(cells) + 2}"
    yield "two sheets", workbook(cells, sheets=2), "several sheets"
    yield "no rows", text_of(rows[:1]), "empty"
    if column in AMOUNTS:
        yield "a lone mark", text_of(cells.assign(**{column: "1,234"}), ";"), "--decimal|row 2"
        yield "two currencies", text_of(cells.assign(**{column: ["£1", *"€" + cells[column][1:]]})), "'EUR', 'GBP'"
        yield "thousands", text_of(cells.rename(columns={column: f"{column} ('000)"})), "thousands or millions"
        yield "two candidates", text_of(cells.assign(**{column.upper(): "1"})), "could be any of"
        yield "a total", text_of([*rows, ["Total", *["1" if name == column else "" for name in rows[0][1:]]]]), ""
    if column in ("size_ha", "houses"):
        yield "thousands", text_of(cells.rename(columns={column: f"{column} (1000 ha)"})), "thousands|not valued"
    if "date" in cells:
        yield "a lone date", text_of(cells.assign(date="03/04/2020")), "day_first"
    if "lon" in cells:
        yield "metres", text_of(cells.assign(lon="640000", lat="5520000")), "not degrees"


@every_reader
def test_what_is_unclear_is_named(reader):
    faults = {}
    for name, form, phrase in _unclear_files(cells_of(reader.table), NEEDED[reader.table]):
        if (reader.table, name) in HARMLESS:
            continue
        said = said_of(reader.line, saved(reader, form))
        if reader.table not in said or not re.search(phrase, said):
            faults[name] = said
    assert not faults, faults


FLOODED = f"flood losses book.csv {FLOOD} --type none --curves {{}}"
FLOORS = f"flood losses {{}} {FLOOD} --jrc-region europe"
REPLAY = "parametric evaluate {} --payment-table payments.csv"


@pytest.mark.parametrize(
    ("line", "plain", "other"),
    [
        (FLOODED, "depth,fraction\n0,0\n0.254,1\n", "Depth (inches),fraction\n0,0\n10,1\n"),
        (FLOODED, "depth,house\n0,0\n1,1\n", "depth,house (%)\n0,0\n1,100\n"),
        (FLOORS, "x,y,value,ffh\n-121.5,49.5,1,1.2\n", 'x,y,value,ffh_mm\n-121.5,49.5,1,"1,200"\n'),
        (REPLAY, "x,y,mag,depth\n-121.5,49.5,6,16.09344\n", "x,y,mag,depth [mi]\n-121.5,49.5,6,10\n"),
    ],
)
def test_a_unit_in_a_header_is_applied(line, plain, other):
    Path("plain.csv").write_text(plain)
    Path("other.csv").write_text(other)
    assert same(handed(line, "other.csv"), handed(line, "plain.csv"))


@pytest.mark.parametrize(
    ("line", "text", "phrase"),
    [
        (FLOODED, "depth (yd),fraction\n0,0\n1,1\n", "names no known unit"),
        ("elt simulate {}", "rate (‰),loss\n5,1\n", "a unit that is not read"),
        ("elt simulate {}", "rate (%),loss\n5%,1\n0.5,1\n", "but not in row 3"),
        ("elt simulate {}", "rate,loss (EUR),sd,exposure (USD)\n1,5,1,90\n", "'EUR', 'USD'"),
        ("capital combine {} --currency USD", "module,value (EUR)\nfire,5\n", "'EUR', 'USD'"),
        ("earthquake exposure {} --value TIV_USD --currency CAD", "x,y,TIV_USD\n-121.5,49.5,5\n", "is in USD"),
        ("parametric design {} --max-rate 1", "x,y,depth,mag,rate,loss,claims\n21,38,5,6,1,9,4\n", "'claims' beside"),
        ("parametric design {} --max-rate 1", "id,x,y,depth,mag,rate,loss\n" + "a,21,38,5,6,1,9\n" * 2, "earlier row"),
    ],
)
def test_doubts_are_told(line, text, phrase):
    Path("doubtful.csv").write_text(text, "utf-8")
    assert phrase in said_of(line, "doubtful.csv")


def test_square_feet_are_no_forints():
    Path("feet.csv").write_text("occupancy,area_ft2,cost_ft2\nhouses,2000,200\nflats,9000,250\n")
    assert not said_of("earthquake exposure units.csv --costs {} --currency CAD", "feet.csv")
