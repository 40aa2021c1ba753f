import numpy as np
import pytest

from pvassets.analysis.site.chain import analyse_shade, site_tables
from pvassets.simulate.roof import Roof
from pvassets.warehouse.frames import schema_of
from pvassets_tests.analysis.site.roofs import TREE, analysed, simulated
from pvassets_tests.analysis.site.test_odd_records import materialise


def test_the_chain_gives_what_the_assets_store():
    roof = simulated(Roof(obstacles=(TREE,), soiling_per_day=0.003))
    found = analysed(roof)
    stored, _ = materialise(roof.series, found.site)
    np.testing.assert_allclose(found.soiling.ratio, stored["soiling"]["soiling_ratio"].to_numpy(), rtol=1e-6)
    for column in ("loss_fraction", "loss_kwh_per_year"):
        assert analyse_shade(found).total()[column].item() == pytest.approx(stored["shade_loss"][column].item())
    assert found.tables["site_profile"]["tilt"].item() == stored["site_profile"]["tilt"].item()


@pytest.mark.parametrize("table", ["events", "site_weather"])
def test_the_tables_that_a_series_cannot_fill_have_their_declared_types(table):
    roof = simulated(Roof(), days=34)
    unfilled = site_tables(roof.series, analysed(roof).site)[table]
    assert unfilled.is_empty() and unfilled.schema.items() <= schema_of(table).items()
