"""What one site's power tells of it: clock, sun, clear days and geometry."""

from pvassets.analysis.site import steps
from pvassets.defs.declare import site_asset
from pvassets.report import site_plots

clock_shifts = site_asset(code_version="2")(steps.clock_shifts)
power_matrix = site_asset(code_version="2", plot=site_plots.power_heat_map)(steps.power_matrix)
sun_times = site_asset(code_version="2", outs=("site_location",))(steps.sun_times)
open_sky_fit = site_asset(code_version="1", costly=True)(steps.open_sky_fit)
free_power = site_asset(code_version="2")(steps.free_power)
clear_days = site_asset(code_version="2")(steps.clear_days)
clear_sky_fit = site_asset(code_version="1", costly=True)(steps.clear_sky_fit)
site_model = site_asset(code_version="2", outs=("daily_performance", "capacity_changes"))(steps.site_model)
site_profile = site_asset(code_version="2")(steps.site_profile)
clear_sky_power = site_asset(code_version="2")(steps.clear_sky_power)
limit_losses = site_asset(code_version="2")(steps.limit_losses)
