import re
import shutil
from dataclasses import fields
from pathlib import Path

import dagster as dg
import polars as pl
import pytest

from pvassets import definitions
from pvassets.config import COLUMN_NAMES, FILE_KEYS, FleetSettings, SiteConfig, SourceConfig, parse_fleet
from pvassets.defs.instance import open_instance
from pvassets.defs.local import execute
from pvassets.defs.partitions import register_sites
from pvassets.planning.due import Work
from pvassets.warehouse.reference import reference
from pvassets_tests.fleets import KWH_PER_KW, day, drop, make_home, telemetry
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


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (CHECKOUT / "docs" / page).read_text(), re.DOTALL)


def test_every_key_of_a_source_is_documented():
    page = (CHECKOUT / "docs/sources.md").read_text()
    keys = [field.name for field in fields(SourceConfig) if field.metadata]
    assert [name for name in (*keys, *FILE_KEYS) if f"`{name}`" not in page] == []


def test_the_example_of_an_own_asset_runs_in_a_job_with_ours(tmp_path, monkeypatch):
    home = make_home(tmp_path, "a")
    drop(home, "a/1.csv", telemetry([0], 500) + telemetry([1]).partition("\n")[2])
    register_sites(open_instance(home), home.fleet())
    for work in (Work("scan"), Work("ingest", ("a",), (day(0), day(1)))):
        assert execute(home, work)[0] is None
    definitions._definitions.cache_clear()
    names = {}
    exec(next(code for code in examples("python.md", "py") if "best_day" in code), names)
    assert [value for value in names.values() if isinstance(value, dg.Definitions)] == [names["defs"]]
    job = dg.define_asset_job("both", ["daily_energy", "best_day"])
    job = dg.Definitions.merge(names["defs"], dg.Definitions(jobs=[job])).resolve_job_def("both")
    result = job.execute_in_process(instance=open_instance(home), partition_key="a")
    assert result.output_for_node("best_day") == pytest.approx(KWH_PER_KW, rel=0.01)


def test_the_example_of_a_new_analysis_is_a_whole_asset():
    names = {}
    for code in examples("internals.md", "python"):
        exec(code, names)
    asset, (table,) = names["best_day"], names["TABLES"]
    assert (asset.tables, asset.reads) == ((table.name,), ("daily_energy",))
    best = asset.compute(pl.DataFrame({"site": "a", "day": [day(0), day(1)], "energy_kwh": [1.0, 2.0]}))
    assert best.select(column.name for column in table.columns).rows() == [("a", day(1), 2.0)]
