"""What a sheet says in its labels, titles and headers, which changes what its numbers mean."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from forms import workbook
from samples import cells_of, write_samples

from perilmap.geo import InputError, read_grid, read_vector
from perilmap.pipeline.inputs.totals import _adding_up

pytestmark = pytest.mark.usefixtures("no_pictures")
BOOK = "name,lon,lat,TIV\na,6.5,53.2,100\nb,6.5,53.2,250\n"
ELT = "elt simulate elt.csv --years 1000"
LOSSES = np.round(1000 * np.random.default_rng(0).pareto(2, 60) + 1000, 2)


@pytest.mark.parametrize("label", ["{} Total", "Total {}", "Subtotal {}", "Summe {}", "Average {}"])
@pytest.mark.parametrize("below", [True, False])
def test_the_totals_of_groups_are_no_losses(stage, label, below):
    rows = []
    for name, group in zip("ABC", np.split(LOSSES, [1, 30]), strict=True):
        total = [f"{label.format(name)},{group.mean() if 'Average' in label else group.sum():.2f}"]
        plain = [f"{name},{loss}" for loss in group]
        rows += plain + total if below else total + plain
    text = "\n".join(["region,loss", *rows])
    assert "3 rows with what looks like a total" in stage("tail estimate t.csv", t_csv=text).err
    assert stage("tail estimate t.csv --skip-invalid").summary["n"] == 60


def test_the_word_total_in_real_rows_is_kept(stage, fire):
    assert fire(BOOK + "Total,6.5,53.2,300\nTotal Energies,6.5,53.2,50\n").summary["free_centre"]["value"] == 700
    kinds = np.resize(["partial", "partial", "total loss"], 60)
    text = "kind,loss\n" + "".join(f"{kind},{loss}\n" for kind, loss in zip(kinds, LOSSES, strict=True))
    assert stage("tail estimate t.csv", t_csv=text).summary["n"] == 60


def test_round_amounts_that_add_up_by_chance_are_no_totals():
    rng = np.random.default_rng(1)
    assert not _adding_up(rng.random(5000) < 0.3, rng.integers(1, 6, 5000) * 1000.0).any()
    assert not _adding_up(rng.random(5000) < 0.3, np.ones(5000)).any()
    assert not _adding_up(np.ones(3, bool), np.ones(3)).any()


def test_a_total_with_coordinates_is_no_risk(fire, stage):
    assert "a total of other rows: row 4 ('Total')" in fire(BOOK + "Total,6.5,53.2,350\n").err
    assert "row 4 ('Total')" in stage("earthquake exposure book.csv --value TIV").err
    assert fire(BOOK + "Total,6.5,53.2,350\n", "--skip-invalid").summary["free_centre"]["value"] == 350
    assert "row 5 is the sum of the others" in fire(BOOK + "c,6.5,53.2,7\nHolland,6.5,53.2,357\n").err


@pytest.mark.parametrize("header", ["Longitude (°W),Latitude (S)", "lon [deg west],lat [degrees South]"])
def test_a_hemisphere_in_the_header_gives_the_sign(tmp_path, header):
    path = tmp_path / "a.csv"
    for rows in ("70.6,33.4\n70.7,33.5", "-70.6,-33.4\n-70.7,-33.5"):
        path.write_text(f"{header}\n{rows}\n", "utf-8")
        found = read_vector(path).geometry
        assert (list(found.x), list(found.y)) == ([-70.6, -70.7], [-33.4, -33.5])
    path.write_text(f"{header}\n70.6,33.4\n-70.7,33.5\n", "utf-8")
    with pytest.raises(InputError, match="both signs"):
        read_vector(path)


def test_a_header_that_explains_signs_changes_none(tmp_path):
    (tmp_path / "a.csv").write_text("lon (negative west),lat (N/S)\n6.5,53.2\n")
    assert read_vector(tmp_path / "a.csv").geometry.iloc[0].coords[0] == (6.5, 53.2)


def test_no_event_in_a_cube_for_a_lost_sign_is_doubted(stage, tmp_path):
    write_samples(tmp_path)
    done = stage("parametric evaluate e.csv --payment-table payments.csv", e_csv="x,y,mag,depth\n121.5,49.5,6,16\n")
    assert "sign of longitude" in done.err


@pytest.mark.parametrize("title", ["USD thousands", "All in EUR '000", "Sums in €m", "TEUR", "Values ($000s)"])
def test_a_scale_in_a_title_is_quoted(fire, title):
    (warning,) = fire(f"{title}\n\n{BOOK}").summary["warnings"]
    assert title in warning
    assert "thousands or millions" in warning


@pytest.mark.parametrize("title", ["10,000 risks in EUR", "One million years", "As at 2000", "Within 200 m"])
def test_other_titles_give_no_warning(fire, title):
    assert fire(f'"{title}"\n\n{BOOK}', "--currency", "EUR").summary["warnings"] == []


def test_a_title_with_another_currency_or_length_is_quoted(fire, stage, tmp_path):
    assert "against the title 'Amounts in USD'" in fire(f"Amounts in USD\n\n{BOOK}", "--currency", "EUR").err
    write_samples(tmp_path)
    text = "Depths in miles\n\nx,y,mag,depth\n-121.5,49.5,6,10\n"
    assert "'Depths in miles'" in stage("parametric evaluate e.csv --payment-table payments.csv", e_csv=text).err


def test_amounts_in_different_scales_are_refused(stage):
    files = {"elt_csv": "id,rate,loss (EUR m)\n1,0.1,5\n", "b_csv": "id,rate,loss (EUR)\n1,0.1,5000000\n"}
    said = stage(ELT, "--with-tables", "b.csv", **files).err
    assert "'loss (EUR m)' of elt.csv is in millions, and 'loss (EUR)' of b.csv is in units" in said
    assert "differ in scale" in stage(ELT, elt_csv="id,rate,loss (EUR m),sd (EUR k),exposure\n1,0.1,5,1,90\n").err
    assert stage(ELT, elt_csv="id,rate,loss (EUR m),sd (mio),exposure\n1,0.1,5,1,90\n").status == 0
    files = {"s_csv": "scenario,location,loss (EUR)\n1,a,5\n", "i_csv": "insurer,reserve ('000),cost\nx,1,0.1\n"}
    assert "differ in scale" in stage("flood pool s.csv --insurers i.csv", **files).err


def test_capital_repeats_that_a_step_is_in_thousands(fire, cli):
    fire(BOOK.replace("TIV", "TIV ('000)"))
    assert "fire is not rescaled" in cli("capital", "combine", "--fire-from", "out", "--out", "c").err


def test_a_share_or_a_return_period_is_not_an_amount_or_a_rate(fire, stage):
    book = "lon,lat,100% TIV,{}\n6.5,53.2,1000,{}\n"
    assert "is a percentage" in fire(book.format("Share (%)", 40), "--value", "100% TIV", "--net", "Share (%)").err
    assert "has shares" in fire(book.format("share", 0.4), "--value", "100% TIV", "--net", "share").err
    assert "return period" in stage(ELT, elt_csv="id,rate (1 in years),loss\n1,100,5\n").err
    assert stage(ELT, elt_csv="id,rate (1/year),loss\n1,0.01,5\n").status == 0


def test_a_bare_dollar_beside_another_is_doubted(fire):
    assert "'$' is taken for 'CAD'" in fire("lon,lat,TIV\n6.5,53.2,$100\n6.5,53.2,C$100\n").err


def test_an_option_that_is_given_twice_is_reported(fire):
    done = fire(BOOK, "--radius", "100", "--radius-m", "300")
    assert done.summary["radius_m"] == 300
    assert "--radius is given more than once" in done.err


def test_a_sheet_or_a_column_can_be_chosen(stage, tmp_path):
    (tmp_path / "c.xlsx").write_bytes(workbook(cells_of("modules"), sheets=2)[1])
    sheet = stage("capital combine c.xlsx").err.split("'")[1]
    assert stage("capital combine c.xlsx --layer", sheet).summary["scr"] > 0
    assert stage("flood pool s.csv --loss paid", s_csv="scenario,location,paid\n1,a,5\n").status == 0


def test_a_raster_that_fails_while_it_is_read_is_named(tmp_path):
    profile = {"width": 4, "height": 4, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    with rasterio.open(tmp_path / "part.tif", "w", transform=rasterio.Affine(1, 0, 0, 0, -1, 4), **profile) as file:
        file.write(np.ones((1, 4, 4), "float32"))
    rasterio.shutil.copy(tmp_path / "part.tif", tmp_path / "whole.vrt", driver="VRT")
    grid = read_grid(tmp_path / "whole.vrt")
    (tmp_path / "part.tif").unlink()
    with pytest.raises(InputError, match=r"Part of whole\.vrt cannot be read .*part\.tif"):
        grid.sample([1.5], [1.5])
