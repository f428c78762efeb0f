"""A real browser for the tests of pages. A test module asks for it with `pytest_plugins = ["browser"]`."""

import shutil
from urllib.parse import urlsplit

import pytest

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


class Tab:
    """A Playwright `page` that reaches only the server or the file that it was told to `open`.

    `errors` holds console errors and uncaught exceptions; `outside` the addresses of the requests that were stopped.
    """

    def __init__(self, context):
        self.errors, self.outside, self._own = [], [], set()
        context.route(lambda url: _home(url) not in self._own, self._stop)
        self.page = context.new_page()
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))

    def open(self, target):
        """Go to a `Path` or to an address of the test's own server. Gives the page."""
        url = target if isinstance(target, str) else target.absolute().as_uri()
        self._own.add(_home(url))
        self.page.goto(url)
        return self.page

    def assert_clean(self):
        assert not self.outside, self.outside
        assert not self.errors, self.errors

    def _stop(self, route):
        self.outside.append(route.request.url)
        route.abort()


def _home(url):
    parts = urlsplit(url)
    return parts.scheme, parts.path if parts.scheme == "file" else parts.netloc


@pytest.fixture(scope="module")
def chromium():
    """One for each module: while Playwright runs, it holds the thread's event loop, which other tests may need."""
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed: install perilmap[test].")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("There is no chromium on the PATH.")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def tab(chromium):
    context = chromium.new_context(viewport={"width": 1280, "height": 800}, locale="en-GB", service_workers="block")
    context.set_default_timeout(60_000)
    yield Tab(context)
    context.close()
