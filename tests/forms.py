"""The ways in which people save a table. Each form takes its cells, as text, and gives a file's ending and bytes."""

import csv
import gzip
import io
import re
import tempfile
import warnings
import zipfile
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path

import geopandas as gpd
import openpyxl
import pandas as pd
import pyogrio
from samples import AMOUNTS, FRACTIONS

NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
TITLES = [["Synthetic export"], ["As at", "2024-12-31"], []]


def numeric(cells):
    return [name for name in cells if all(not cell or NUMBER.fullmatch(cell) for cell in cells[name])]


def respelled(cells, spell, only=None):
    """With `spell` applied to the numbers, or to those of some columns."""
    names = [name for name in numeric(cells) if only is None or name in only]
    return cells.assign(**{name: [cell and spell(cell) for cell in cells[name]] for name in names})


def marks(decimal, thousands):
    return lambda cell: f"{Decimal(cell):,f}".translate({ord(","): thousands, ord("."): decimal})


def rows_of(cells):
    return [list(cells), *cells.to_numpy().tolist()]


def text_of(rows, delimiter=",", encoding="utf-8", newline="\n", quoting=csv.QUOTE_MINIMAL, before=""):
    text = io.StringIO()
    rows = rows_of(rows) if isinstance(rows, pd.DataFrame) else rows
    csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting).writerows(rows)
    return "csv", (before + text.getvalue()).encode(encoding)


def formatted(cells, decimal, thousands, delimiter):
    """A number format on the whole sheet reaches ids, years and a header of numbers too."""
    spell = marks(decimal, thousands)
    return text_of(respelled(cells, spell).rename(columns=lambda n: spell(n) if n.isdigit() else n), delimiter)


def aligned(cells):
    rows = [[f'"{cell}"' if " " in cell or not cell else cell for cell in row] for row in rows_of(cells)]
    return "txt", "\n".join(" ".join(f"{cell:>14}" for cell in row) for row in rows).encode()


def dated(cells, pattern):
    return cells.assign(date=pd.to_datetime(cells["date"]).dt.strftime(pattern)) if "date" in cells else cells


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return "zip", content.getvalue()


def workbook(cells, *, true_values=True, dressed=False, sheets=1):
    """A dressed one has titles, a blank first column, and formats of money and percentages."""
    book, numbers = openpyxl.Workbook(), numeric(cells) if true_values else []
    for page in [book.active, *(book.create_sheet() for _ in range(sheets - 1))]:
        header = [f"{name} (%)" if dressed and name in FRACTIONS else name for name in cells]
        for row in [*TITLES * dressed, [int(name) if name.isdigit() else name for name in header]]:
            page.append([None] * dressed + row)
        for number, row in enumerate(cells.to_dict("records"), page.max_row + 1):
            for position, (name, text) in enumerate(row.items(), 1 + dressed):
                kind = float if name in numbers else date.fromisoformat if name == "date" and true_values else str
                cell = page.cell(number, position, kind(text) if text else None)
                if dressed and name in AMOUNTS | FRACTIONS:
                    cell.number_format = "0.0%" if name in FRACTIONS else "#,##0.00"
    book.save(content := io.BytesIO())
    return "xlsx", content.getvalue()


def typed(cells, kind=None):
    columns = {name: pd.to_numeric(cells[name].replace("", None)) for name in numeric(cells)}
    return cells.assign(**{name: values.astype(kind or values.dtype) for name, values in columns.items()})


def located(cells):
    """With a geometry in place of its coordinates, if it has any."""
    frame = typed(cells)
    if "wkt" in frame:
        return gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries.from_wkt(frame.pop("wkt")), crs=4326)
    if "lon" in frame:
        return gpd.GeoDataFrame(frame, geometry=gpd.points_from_xy(frame.pop("lon"), frame.pop("lat")), crs=4326)
    return frame


def parquet(frame):
    frame.to_parquet(content := io.BytesIO())
    return "parquet", content.getvalue()


def gis(cells, ending, **options):
    """A shapefile is zipped, and with no geometry it is a lone .dbf."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        pyogrio.write_dataframe(located(cells), Path(folder, f"table.{ending}"), **options)
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    if ending == "shp":
        return zipped(files) if "table.shp" in files else ("dbf", files["table.dbf"])
    return ending, files[f"table.{ending}"]


def _percent(cell):
    return f"{Decimal(cell) * 100:f}%"


def everything(cells):
    """A European spreadsheet's habits, all at once."""
    cells = respelled(respelled(dated(cells, "%d.%m.%Y"), _percent, FRACTIONS), marks(",", "."), AMOUNTS)
    rows = rows_of(respelled(cells, lambda cell: cell.replace(".", ","), set(cells) - AMOUNTS))
    rows = [[cell.replace(".", ",") if cell.endswith("%") else cell for cell in row] for row in rows]
    return text_of([*TITLES, [f" {name.upper()} " for name in rows[0]], *rows[1:], [], []], ";", "utf-16", "\r\n")


FORMS = {
    "tsv": lambda cells: ("tsv", text_of(cells, "\t")[1]),
    "spaces": aligned,
    "gzip": lambda cells: ("csv.gz", gzip.compress(text_of(cells)[1])),
    "zip": lambda cells: zipped({"table.csv": text_of(cells)[1]}),
    "xlsx": workbook,
    "xlsx of text": partial(workbook, true_values=False),
    "xlsx dressed": partial(workbook, dressed=True),
    "parquet": lambda cells: parquet(typed(cells, float)),
    "geoparquet": lambda cells: parquet(located(cells)),
    "geopackage": partial(gis, ending="gpkg"),
    "shapefile": partial(gis, ending="shp"),
    "geojson": partial(gis, ending="geojson"),
    "flatgeobuf": lambda cells: gis(cells, "fgb", SPATIAL_INDEX="NO") if {"lon", "wkt"} & set(cells) else None,
    "bom": partial(text_of, encoding="utf-8-sig", newline="\r\n"),
    "utf-16": partial(text_of, delimiter="\t", encoding="utf-16"),
    "code page": partial(text_of, encoding="cp1252", newline="\r"),
    "semicolons": partial(text_of, delimiter=";", quoting=csv.QUOTE_ALL, before="sep=;\n"),
    "decimal commas": lambda cells: text_of(respelled(cells, marks(",", "")), ";"),
    "thousands commas": partial(formatted, decimal=".", thousands=",", delimiter=","),
    "thousands points": partial(formatted, decimal=",", thousands=".", delimiter=";"),
    "thousands spaces": partial(formatted, decimal=",", thousands="\u202f", delimiter=";"),
    "thousands apostrophes": partial(formatted, decimal=".", thousands="'", delimiter=";"),
    "two decimals": lambda cells: text_of(respelled(cells, lambda cell: cell if "." in cell else cell + ".00")),
    "scientific": lambda cells: text_of(respelled(cells, lambda cell: f"{float(cell):.9E}", AMOUNTS | FRACTIONS)),
    "currency signs": lambda cells: (
        text_of(respelled(cells, lambda cell: f"€ {float(cell):,.2f}", AMOUNTS))
        if "insurer" not in cells
        else text_of(respelled(cells, "{} EUR".format, ["reserve"]))
    ),
    "percentages": lambda cells: text_of(respelled(cells, _percent, FRACTIONS)),
    "titles": lambda cells: text_of([*TITLES, *rows_of(cells)]),
    "blank rows": lambda cells: text_of([x for row in rows_of(cells) for x in ([], [*row, ""], [""] * (len(row) + 1))]),
    "headers": lambda cells: text_of(cells.rename(columns=lambda name: f" {name.replace('_', ' ').swapcase()} ")),
    "padding": lambda cells: text_of(cells.map(" {}\u00a0\u200b".format)),
    "day first": lambda cells: text_of(dated(cells, "%d/%m/%Y")),
    "month first": lambda cells: text_of(dated(cells, "%m/%d/%Y 12:00:00 AM")),
    "month names": lambda cells: text_of(dated(cells, "%A, %B %d, %Y")),
    "everything": everything,
}
