"""Tables as people save them."""

import gzip
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from perilmap.geo import InputError, read_table

ROWS = [["007", "Café; Noord, 1", 6.5, 1234567.5], ["008", 'The "Mill"', -0.25, 2500.0], ["009", "", 7.125, 30.25]]
NAMES = ["id", "name", "lon", "Sum insured"]


@pytest.fixture
def read(tmp_path):
    def run(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return run


def spelled(number, decimal, thousands, currency):
    return currency.format(f"{number:,}".translate({ord(","): thousands, ord("."): decimal}))


@pytest.mark.parametrize("seed", range(200))
def test_any_mix_of_habits_gives_the_clean_table(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    delimiter, newline, quote_all = pick(",", ";", "\t", "|"), pick("\n", "\r\n", "\r"), pick(False, True)
    decimal, thousands = pick((".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'"))
    currency, case = pick("{}", "€{}", "{} EUR", " {} "), pick(str, str.upper, " {} ".format)
    rows = [
        [*row[:2], spelled(row[2], decimal, "", "{}"), spelled(row[3], decimal, thousands, currency)] for row in ROWS
    ]
    rows.insert(1, pick([], [""] * 4))
    titles = pick([], [["Portfolio export"]], [["Book 2024", "", "", ""], ["As at", "2024-12-31", "", ""], []])

    def cell(text):
        return '"' + text.replace('"', '""') + '"' if quote_all or delimiter in text or '"' in text else text

    lines = [delimiter.join(map(cell, row)) for row in [*titles, list(map(case, NAMES)), *rows]]
    text = newline.join(lines) + pick("", newline, newline * 3)
    content = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"))
    with warnings.catch_warnings(action="ignore"):
        table = read(pick(bytes, gzip.compress)(content), numbers=["lon", "sum_insured"])
    assert table.to_numpy().tolist() == ROWS
    assert table.index.tolist() == [len(titles) + row for row in (2, 4, 5)]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "5,678.5"], [1234, 5678.5]),
        (["1,234", "5,6"], [1.234, 5.6]),
        (["1.234", "1.000.000"], [1234, 1e6]),
        (["€ -", "€ 5"], [0, 5]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["12,34,567", "1 234"], [1234567, 1234]),
        (["(5)", "5-", "\u22125", "-$5", "+5", "1E+3", "1,5e3"], [-5, -5, -5, -5, 5, 1000, 1500]),
    ],
)
def test_number_spellings(read, cells, expected):
    assert read("k;v\n" + "".join(f"a;{cell}\n" for cell in cells), numbers=["v"]).v.tolist() == expected


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_a_lone_mark_is_never_guessed(read, cell):
    with pytest.raises(InputError, match=f"table.csv, column 'v', row 3 is '{cell}'.*`decimal`"):
        read(f"k;v\na;5\nb;{cell}\n", numbers=["v"])
    assert read(f"k;v\na;{cell}\n", numbers=["v"], decimal=cell[1]).v.tolist() == [1.234]
    assert read(f"k;v\na;{cell}\n", numbers=["v"], decimal={",": ".", ".": ","}[cell[1]]).v.tolist() == [1234]
    assert read(f"k;v\na;{cell}\n").v.tolist() == [cell]


def test_another_column_can_settle_the_mark(read):
    with pytest.warns(UserWarning, match="read as 250000 because column 'lon' has a decimal comma"):
        assert read("lon;v\n6,5;250.000\n", numbers=["v"]).v.tolist() == [250_000]
    with pytest.warns(UserWarning, match="read as a decimal"):
        assert read("k,v\na,1.234\n", numbers=["v"]).v.tolist() == [1.234]


def test_quotes_that_may_hide_a_row_are_reported(read):
    with pytest.warns(UserWarning, match="look like further rows"):
        assert len(read('k,town,v\na,",1\nb,",2\n')) == 1


def test_true_numbers_in_a_sheet_say_nothing_of_its_text(tmp_path):
    pd.DataFrame({"k": ["a", "b"], "v": [1234.56, "250.000"]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(InputError, match="decimals or thousands"):
        read_table(tmp_path / "a.xlsx", numbers=["v"])
    assert read_table(tmp_path / "a.xlsx", numbers=["v"], decimal=",").v.tolist() == [1234.56, 250_000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k;v\na;1.5\nb;2,5\n", "Two decimal marks"),
        ("k;v\na;1,23,4\n", "no number in 'v': row 2"),
        ("k;v\na;5 MIO\n", "no number"),
        ("k;v\na;12 34\n", "no number"),
        ("k;v\na;25%\n", "no number"),
        ("k,v\na,1\nb,1,000\nc,2\n", "row 3 has 3 cells"),
        ('v,k\n1,a\n2,"b\n3,c\n4,d\n', "row 3 has a quote"),
        ('v,k\n1,a\n2,"b\n3,5" pipe\n4,d\n', "has a quote"),
        ("k,v,note\na,1,\nb,250,000,\n", "row 3 has 4 cells"),
        ("lon,v\n6.5,€ 250.000\n", "decimals or thousands"),
        ("lon;v\n6,5;250.000\n6,5;175.000\n6,5;1.5\n", "unlike the file's other numbers"),
        ("k;v\na;$5\nb;£5\n", "Use one currency"),
        ("1,2\n3,4\n", "no header"),
        (b"\xd0\xcf\x11\xe0\x00\x00\x01binary", "not a table"),
        (gzip.compress(b"k,v\n" * 999, mtime=0)[:-20], "cannot be unpacked"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, numbers=["v"])


@pytest.mark.parametrize(
    "text",
    [
        "k  v\n  a   1\nb\t2\n",
        "sep=;\nk;v\na;1\nb;2\n",
        "k,v,\na,1,\nb,2,\n",
        pytest.param("k,v\na,1,\nb,2,\n", marks=pytest.mark.filterwarnings("ignore:.*every row has 3")),
        "31.12.2024,Export\nk,v\na,1\nb,2\n",
        'k, v\n"a" , "1"\nb, 2\n',
        "k,v\na,1\nk,v\nb,2\n",
        "# exported today\nk,v\na,1\nb,2\n",
    ],
)
def test_loose_layouts(read, text):
    assert read(text, numbers=["v"]).to_dict("list") == {"k": ["a", "b"], "v": [1, 2]}


def test_cells_with_line_breaks_one_column_and_numbers_as_names(read):
    assert read('k,v\n"a\nb",1\nc,2\n').k.to_dict() == {2: "a\nb", 3: "c"}
    assert read("loss\n1.5\n2.5\n").loss.tolist() == [1.5, 2.5]
    assert read("Curves,,,\nlon,lat,100,200\n1,2,3,4\n").columns.tolist() == ["lon", "lat", "100", "200"]


def test_a_code_page_is_reported_and_can_be_named(read):
    content = "k,v\nŁódź,1\n".encode("cp1250")
    with pytest.warns(UserWarning, match="`encoding`"):
        read(content)
    assert read(content, encoding="cp1250").k.tolist() == ["Łódź"]


@pytest.mark.parametrize(
    "cells",
    [
        ["2020-04-03", "2020-04-25"],
        ["03/04/2020", "25/04/2020"],
        ["4/3/2020", "4/25/2020"],
        ["3.4.2020", "25.4.2020"],
        ["20200403", "2020/4/25 00:00"],
        ["3 April 2020", "Apr 25th, 2020"],
        ["03-Apr-2020 12:00 AM", "2020-04-25T02:00:00+0200"],
    ],
)
def test_date_spellings(read, cells):
    table = read("k;when\n" + "".join(f"a;{cell}\n" for cell in cells), dates=["when"])
    assert table.when.tolist() == [pd.Timestamp(2020, 4, 3), pd.Timestamp(2020, 4, 25)]


def test_a_lone_date_is_never_guessed(read):
    with pytest.raises(InputError, match=r"row 2 is '03/04/2020'.*day_first"):
        read("k,when\na,03/04/2020\n", dates=["when"])
    assert read("k,when\na,03/04/1627\n", dates=["when"], day_first=False).when.dt.month.tolist() == [3]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Portfolio"], [], ["id", "v"], [7, 1.234], [], [8, "1,500.5"]):
        book.active.append(row)
    book.active["A4"].number_format = "000"
    book.create_sheet("Empty")
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx", numbers=["v"])
    assert table.to_dict("index") == {4: {"id": "007", "v": 1.234}, 6: {"id": "8", "v": 1500.5}}
    book.create_sheet("Notes").append(["hello"])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"several sheets.*`layer`.*'Sheet', 'Notes'"):
        read_table(tmp_path / "book.xlsx")
    assert len(read_table(tmp_path / "book.xlsx", layer="sheet")) == 2


def test_a_zipped_csv(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.zip", "w") as archive:
        archive.writestr("export/book.csv", "k,v\na,1\n")
        archive.writestr("__MACOSX/export/._book.csv", "junk")
    assert read_table(tmp_path / "book.zip").v.tolist() == [1]


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "gpkg", "shp", "geojson", "fgb", "zip"])
def test_damaged_files(read, ending):
    with pytest.raises(InputError, match="again"):
        read(b"not what the ending says", f"table.{ending}")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("greece/makro2000.catalog", "Mw"),
        ("canada/NBCC2015Loc_mean_hazcurves_pga.csv", "0.0021"),
        ("canada/nrcan_eqarchive_m4_1985_2019.csv", "magnitude"),
        ("wildfire/usa/fpa_fod_over_500_acres_1992_2015.csv.gz", "FIRE_SIZE"),
    ],
)
def test_real_tables_agree_with_pandas(data, name, column):
    layout = {"sep": r"\s+"} if "makro" in name else {"skiprows": 3} if "NBCC" in name else {}
    expected = pd.read_csv(data / name, encoding="latin-1", **layout)[column].dropna()
    assert read_table(data / name, numbers=[column])[column].dropna().tolist() == pytest.approx(expected.tolist())
