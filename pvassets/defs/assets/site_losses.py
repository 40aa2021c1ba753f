"""A site's soiling, ageing and shade."""

from pvassets.analysis.site import loss_steps
from pvassets.defs.declare import site_asset
from pvassets.report import site_plots

soiling = site_asset(
    code_version="2",
    costly=True,
    outs=("soiling_recoveries", "dry_spells"),
    plot=site_plots.soiling,
)(loss_steps.soiling)
degradation = site_asset(code_version="2", costly=True)(loss_steps.degradation)
soiling_corrected_power = site_asset(code_version="2", costly=True)(loss_steps.soiling_corrected_power)
shade_input = site_asset(code_version="2", costly=True)(loss_steps.shade_input)
shade_components = site_asset(code_version="2", costly=True, plot=site_plots.shade_decomposition)(
    loss_steps.shade_components
)
shade_loss = site_asset(
    code_version="2", costly=True, outs=("shade_by_hour", "shade_sun_path"), plot=site_plots.sun_path
)(loss_steps.shade_loss)
