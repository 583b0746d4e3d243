"""The manual keeps up with the code."""

from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from ptwola.api.settings import Settings
from ptwola.dsp.stats import WARNINGS, Stats

DOCS = Path(__file__).parents[2] / "docs"


def missing(names, page):
    text = (DOCS / page).read_text(encoding="utf-8")
    return [name for name in names if f"`{name}" not in text]


def test_every_setting_and_metric_is_documented(server):
    metrics = [family.name for family in text_string_to_metric_families(server.get("/metrics").text)]
    assert missing([*map(str.upper, Settings.model_fields), *metrics], "operations.md") == []


def test_every_stat_and_warning_is_documented():
    assert missing([*vars(Stats()), *WARNINGS], "api.md") == []
