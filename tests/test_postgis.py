"""Tables of a real PostGIS server, which is started here on loopback with synthetic rows."""

import os
import shutil
import socket
import subprocess
import tempfile
import zipfile
from pathlib import Path

import pytest

from perilmap.geo import read_vector

SECRET = "s3cr@t/w,ord"
ROWS = """
    CREATE EXTENSION postgis;
    CREATE SCHEMA uw;
    CREATE TABLE uw."Book ""25\"\"" (policy_id text PRIMARY KEY, tiv numeric(12, 3), geom geometry(Point, 28992));
    INSERT INTO uw."Book ""25\"\"" VALUES ('009', 300, ST_Point(125000, 487000, 28992)),
        ('007', 100.125, ST_Point(120000, 487000, 28992)), ('008', 250, ST_Point(120100, 487000, 28992));
    CREATE VIEW zones AS SELECT 'west'::text AS name, ST_MakeEnvelope(4.8, 52.3, 4.9, 52.4, 4326)::geography AS shape;
    CREATE TABLE mixed AS SELECT 1 AS tiv, ST_Point(5, 52, srid) AS geom FROM unnest(ARRAY[4326, 4258]) AS srid;
"""
pytestmark = pytest.mark.xdist_group("postgis")


@pytest.fixture(scope="module")
def server():
    found = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    if not found:
        pytest.skip("No PostGIS: install Debian's postgresql and postgresql-postgis.")
    programs, user = Path("/usr/lib/postgresql", found[-1].parts[-3], "bin"), "postgres" if os.geteuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        if user:  # The server refuses to run as root.
            shutil.chown(folder, user)

        def run(program, *arguments):
            settings = {"PGPASSWORD": SECRET, "LC_ALL": "C"}
            subprocess.run([programs / program, *arguments], user=user, cwd=folder, env=settings, check=True)

        Path(folder, "password").write_text(SECRET)
        run("initdb", "-D", "data", "-U", "ana", "-A", "scram-sha-256", "--pwfile", "password", "-E", "UTF8", "-N")
        run("pg_ctl", "-D", "data", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F", "-w", "start")
        try:
            run("psql", "-h", "127.0.0.1", "-p", str(port), "-U", "ana", "-d", "postgres", "-c", ROWS)
            yield f"127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop")


@pytest.mark.usefixtures("no_maps")
def test_tables_are_read_and_no_password_is_kept(server, cli):
    Path("r.yml").write_text(
        f"steps:\n  sums:\n    stage: portfolio accumulate\n    input: postgresql://ana:{SECRET}@{server}\n"
        f'    layer: Book "25"\n    zones: postgres://ana@{server}?password={SECRET}&table=zones\n'
    )
    finished = cli("run", "r.yml", "--out", "out")
    finished.folder /= "sums"
    assert (finished.summary["largest"]["value"], finished.summary["outside_value"]) == (350.125, 300)
    written = [path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]
    written += map((project := zipfile.ZipFile("out/project.qgz")).read, project.namelist())
    assert not any(b"s3cr" in content for content in [*written, (finished.out + finished.err).encode()])
    assert f"postgresql://ana@{server}?table=zones" in Path("out/run.json").read_text()


def test_the_password_may_be_in_the_environment(server, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", SECRET)
    book = read_vector(f"postgresql://ana@{server}", layer='uw.Book "25"')
    assert (book.crs.to_epsg(), book["policy_id"].tolist()) == (28992, ["007", "008", "009"])


@pytest.mark.parametrize(
    ("address", "phrase"),
    [
        ("postgresql://ana:s3cr-wrong@{server}?table=zones", "password authentication failed"),
        ("postgresql://ana:{secret}@{server}", "'public.mixed', 'public.zones'"),
        ("postgresql://ana:{secret}@{server}?table=zones;DROP TABLE mixed", "no one table"),
        ("postgresql://ana:{secret}@{server}?table=mixed", "mixes the SRIDs"),
        ("postgresql://ana:s3cr", "address cannot be read"),
        ("PG:dbname=postgres password={secret}", "address cannot be read"),
    ],
)
def test_a_refusal_names_the_cause_and_no_password(server, stage, address, phrase):
    finished = stage("fire concentration", address.format(server=server, secret=SECRET))
    finished.refused(phrase)
    assert "s3cr" not in finished.err
