"""An asset's plot, as metadata for the Dagster UI."""

import base64
import traceback

import dagster as dg

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.compute import FAULTS
from pvassets.errors import NotApplicable
from pvassets.planning.graph import AssetFunction
from pvassets.report.figures import png_bytes
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import Warehouse


def plot_metadata(
    context: dg.AssetExecutionContext, asset: AssetFunction, home: Home, subject: SiteConfig | Fleet
) -> dict[str, dg.MetadataValue]:
    """Empty where there is nothing to show. A plot that fails is logged, and costs the asset nothing."""
    if asset.plot is None:
        return {}
    sites, name = ([subject.id], "site") if isinstance(subject, SiteConfig) else (list(subject.sites), "fleet")
    try:
        figure = call_with_tables(asset.plot, Warehouse(home), sites, {name: subject})
        if figure is None:
            return {}
        png = base64.b64encode(png_bytes(figure)).decode()
    except NotApplicable:
        return {}
    except FAULTS:
        context.log.error(f"The plot of {asset.name} failed:\n{traceback.format_exc()}")
        return {}
    return {"plot": dg.MetadataValue.md(f"![{asset.name}](data:image/png;base64,{png})")}
