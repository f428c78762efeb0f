"""The browser fixture notices what the tests of pages rely on it to notice."""

pytest_plugins = ["browser"]


def test_errors_are_recorded_and_other_files_are_not_loaded(tab, tmp_path):
    (tmp_path / "other.js").write_text("document.title = 'loaded'")
    (tmp_path / "page.html").write_text(
        "<title>own</title><script src='other.js'></script><script>console.error('said'); missing()</script>"
    )
    assert tab.open(tmp_path / "page.html").title() == "own"
    assert tab.outside == [(tmp_path / "other.js").as_uri()]
    assert "said" in tab.errors
    assert any("missing" in error for error in tab.errors)
