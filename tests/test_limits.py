"""Past each stated limit there is a refusal, within 2 GB of memory."""

import json
import os
import subprocess
import sys

import pytest
from past_limits import REQUESTS
from support import ROOT

from perilmap.geo import InputError, read_table


def test_every_stated_limit_has_a_request_past_it():
    page = (ROOT / "docs/limits.md").read_text("utf-8").split("## Not done")[0]
    rows = [line[2:] for line in page.splitlines() if line.startswith("| ") and not line.startswith("| What")]
    tested = {row for start, limit, *_ in REQUESTS for row in rows if row.startswith(start) and limit in row}
    assert tested == set(rows)
    for start, limit, *_ in REQUESTS:
        assert any(row.startswith(start) and limit in row for row in rows), (start, limit)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux holds a process to RLIMIT_DATA.")
def test_a_request_past_any_limit_is_refused_within_2_gb(tmp_path):
    # The cap counts memory that is only reserved, which these allocators and many threads would use up.
    plain = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "2"}
    plain |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "DASK_NUM_WORKERS"], "2")
    command = [sys.executable, ROOT / "tests/past_limits.py"]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | plain, capture_output=True, text=True, timeout=900)
    (tmp_path / "sparse.csv").unlink(missing_ok=True)
    assert run.returncode == 0, run.stderr
    answers = zip(REQUESTS, map(json.loads, run.stdout.splitlines()), strict=True)
    assert not {
        line[:80]: said for (*_, line, phrase), (status, said, _) in answers if status != 2 or phrase not in said
    }
    assert not (tmp_path / "out").exists()


def test_a_table_that_does_not_fit_in_memory_is_no_crash(tmp_path, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr("perilmap.geo.tables.reading.read_delimited", exhausted)
    (tmp_path / "book.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"book\.csv does not fit in this machine's memory"):
        read_table(tmp_path / "book.csv")
