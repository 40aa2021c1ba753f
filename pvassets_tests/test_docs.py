import re
import shutil
from dataclasses import fields
from pathlib import Path

import pytest

from pvassets.config import COLUMN_NAMES, FleetSettings, SiteConfig, parse_fleet
from pvassets.warehouse.reference import reference
from pvassets_tests.shared_data import system_50

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def test_the_table_reference_is_current():
    assert (CHECKOUT / "docs/tables.md").read_text() == reference()


def test_every_key_and_column_name_is_documented_and_the_example_is_valid():
    page = (CHECKOUT / "docs/configuration.md").read_text()
    keys = [field.name for kind in (SiteConfig, FleetSettings) for field in fields(kind) if field.metadata]
    assert [name for name in (*keys, *COLUMN_NAMES) if f"`{name}`" not in page] == []
    fleet = parse_fleet(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert fleet.sites and not fleet.problems


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_notebook_example_runs_on_system_50(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(system_50(), "power.parquet")
    names = {}
    exec(re.search(r"```python\n(.*?)```", (CHECKOUT / "docs/python.md").read_text(), re.DOTALL)[1], names)
    assert names["energy"]["energy_kwh"].sum() == pytest.approx(13_792, rel=0.01)
    assert 0 <= names["shade"]["loss_fraction"].item() < 0.2
