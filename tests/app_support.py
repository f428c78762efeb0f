"""Small runs for the app, and the ways to ask it."""

import json
import threading
from contextlib import contextmanager
from unittest import mock

import shapely
from fastapi.testclient import TestClient

from perilmap.pipeline import run_stage
from perilmap.pipeline.app.routes import make_app
from perilmap.pipeline.app.server import host_check, listening, server_of
from perilmap.pipeline.app.views import Views

HOSTILE = ["<script>document.title='ran'</script>", "=1+1", "<img src=x onerror=document.title='ran'>"]
FULL_COVER = {"penetration": 1, "deductible": 0, "limit": 1}


def run_quickly(stage, given, out, **options):
    """A stage alone, without the pictures and the report, which take most of a small run's time."""
    with (
        mock.patch("perilmap.pipeline.review.pictures.png_of", lambda picture: b""),
        mock.patch("perilmap.pipeline.running.runner.write_review"),
    ):
        return run_stage(stage, given, out, **options)


def write_squares(path, names=("a", "b", "c"), west=-123.2):
    """Units of 0.1 degree in a row, the first the most valuable. Their ids are their names."""
    features = [
        {
            "type": "Feature",
            "properties": {"id": name, "name": name, "value": 1e9 / (i + 1)},
            "geometry": shapely.box(west + i / 10, 49, west + (i + 1) / 10, 49.1).__geo_interface__,
        }
        for i, name in enumerate(names)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    return path


class App(TestClient):
    def __init__(self, folder):
        super().__init__(make_app(Views(folder), host_check("127.0.0.1")), base_url="http://localhost")

    def ask(self, path, **parameters):
        response = self.get(path if path.startswith("/") else f"/api/{path}", params=parameters)
        assert response.status_code == 200, response.text
        return response.json() if "json" in response.headers["content-type"] else response.content

    def refusal(self, status, path, **parameters):
        response = self.get(path if path.startswith("/") else f"/api/{path}", params=parameters)
        assert response.status_code == status, response.text
        return response.json()["error"]


@contextmanager
def serving(folder):
    """The address of a real server, on a port of its own."""
    with listening("127.0.0.1", [0]) as listener:
        server = server_of(Views(folder), host_check("127.0.0.1"))
        thread = threading.Thread(target=server.run, args=[[listener]])
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
