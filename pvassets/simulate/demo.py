"""The demo: eight sites in one town, with planted problems, as the files that their owners would have."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from pvassets.simulate.array import Array, Fault, Panel, simulate_array
from pvassets.simulate.electrical import Plant, simulate_electrical
from pvassets.simulate.obstacles import Chimney, Tree
from pvassets.simulate.roof import Roof, SimulatedRoof, simulate_roof
from pvassets.simulate.town import MEDITERRANEAN
from pvassets.simulate.weather import Place, simulate_weather

MARK = "# A simulated fleet, written by `pvassets demo`."
PLACE = Place(37.39, -5.99, "Europe/Madrid", 20)
# A fixed date late in the dry season, so that the dust has built up and every demo finds the same.
LAST_DAY = date(2025, 9, 14)
DAYS = 420
SEED = 6
WASHED_DAYS_AGO = 45  # quarry-road: long enough for the wash to pay, and for the dust to return


@dataclass(frozen=True)
class Planted:
    """`problem` is as the work list names it, or `cleaning` for a wash on `day` that only the data shows, or
    `paid` for a logged one that earned its cost; None where nothing is wrong.
    """

    site: str
    truth: str
    problem: str | None = None
    panel: str | None = None
    day: date | None = None


@dataclass(frozen=True)
class Demo:
    config: str
    events: str
    files: dict[str, bytes]  # by path below the inbox
    planted: tuple[Planted, ...]


def _days_ago(days: int) -> date:
    return LAST_DAY - timedelta(days)


def _csv(rows: pl.DataFrame) -> bytes:
    stamp = pl.col("ts").dt.convert_time_zone(PLACE.timezone).dt.strftime("%Y-%m-%dT%H:%M:%S%:z").alias("timestamp")
    return rows.select(stamp, pl.exclude("ts", "day")).write_csv(float_precision=2).encode()


def _roofs() -> dict[str, SimulatedRoof]:
    weather = simulate_weather(PLACE, _days_ago(DAYS - 1), DAYS, climate=MEDITERRANEAN, seed=SEED)
    trees = (Tree(235, 46, 60), Chimney(115, 26, 16, 0.6))
    roofs = {
        "hilltop": Roof(28, 175, 6.0, gaps=((150.0, 154.0),)),
        "oak-lane": Roof(25, 185, 8.0, obstacles=trees),
        "quarry-road": Roof(
            18, 195, 12.0, soiling_per_day=0.0018, washes=(DAYS - 1 - WASHED_DAYS_AGO,), sensors=("rain_mm",)
        ),
        "depot": Roof(15, 160, 9.0, clock_shifts=((DAYS - 45, DAYS, 60),)),
        "town-washed": Roof(22, 170, 4.5, soiling_per_day=0.0018, washes=tuple(range(DAYS - 3, 0, -10))),
        "town-unwashed": Roof(24, 190, 4.0, soiling_per_day=0.0018),
    }
    return {site: simulate_roof(roof, weather, number) for number, (site, roof) in enumerate(roofs.items())}


def _school() -> tuple[bytes, list[Planted]]:
    days = 60
    weather = simulate_weather(PLACE, _days_ago(days - 1), days, climate=MEDITERRANEAN, seed=SEED)
    panels = tuple(Panel(f"p{n:02}", 22, 150 if n <= 6 else 240, 400) for n in range(1, 13))
    faults = (Fault("open_circuit", ("p07",), days - 19, days), Fault("occlusion", ("p03",), days - 9, days, 0.45))
    wide = simulate_array(Array(panels, faults), weather, SEED).wide()
    return _csv(wide), [
        Planted("school", f"panel p07 dead since {_days_ago(18)}", "open_circuit", "p07"),
        Planted("school", f"panel p03 45% covered since {_days_ago(8)}", "occlusion", "p03"),
    ]


def _pump() -> tuple[bytes, Planted]:
    plant = Plant(load="grid", latitude=PLACE.latitude, tilt=25, modules_per_string=6)
    log, washes = simulate_electrical(
        plant, _days_ago(5), 6, PLACE.timezone, step_s=10, cleanings={2: [(11.5, 9)]}, seed=SEED
    )
    day = washes["day"][0]
    return _csv(log), Planted("pump", f"washed on {day} at 11:30", "cleaning", day=day)


def _config(roofs: dict[str, SimulatedRoof]) -> str:
    lines = [
        MARK,
        '[fleet]\ncurrency = "EUR"\n',
        f'[defaults]\ntimezone = "{PLACE.timezone}"\ntariff_per_kwh = 0.2\ncleaning_cost = 30',
        f"stale_after_days = 36500  # the simulated records end on {LAST_DAY}\n",
    ]
    for number, (site, made) in enumerate(roofs.items()):
        latitude, longitude = PLACE.latitude + 0.004 * number, PLACE.longitude + 0.005 * (number % 3)
        place = f"latitude = {latitude:.3f}\nlongitude = {longitude:.3f}"
        lines.append(f"[sites.{site}]\n{place}\ndc_capacity_kw = {made.roof.capacity_kw}\n")
    lines += ['[sites.school]\ndc_capacity_kw = 4.8\ncolumns = { "p*" = "panel_power_w" }\n', "[sites.pump]\n"]
    return "\n".join(lines)


def demo_fleet() -> Demo:
    """The demo's `fleet.toml`, its `events.csv`, its inbox, and what was planted. Always the same."""
    roofs, files = _roofs(), {}
    for site, roof in roofs.items():
        if site.startswith("town-"):
            daily = roof.truth.select(date="day", energy_kwh="measured_kwh")
            files[f"{site}/daily.csv"] = daily.write_csv(float_precision=2).encode()
        else:
            files[f"{site}/meter.csv"] = _csv(roof.series.select("ts", "power_w", *roof.roof.sensors).drop_nulls())
    files["school/panels.csv"], panel_faults = _school()
    files["pump/logger.csv"], wash = _pump()

    def dust(site: str) -> Planted:
        return Planted(site, f"dust that now takes {1 - roofs[site].truth['soiling_ratio'][-1]:.1%}", "soiling")

    washed = _days_ago(WASHED_DAYS_AGO)
    dirt = roofs["quarry-road"].truth.filter(pl.col("day") < washed)["soiling_ratio"][-1]
    planted = (
        Planted("oak-lane", f"a tree and a chimney that take {roofs['oak-lane'].shade_loss:.1%}", "shade"),
        Planted("quarry-road", f"a logged wash on {washed}, when dust took {1 - dirt:.1%}", "paid", day=washed),
        dust("quarry-road"),
        *panel_faults,
        Planted("depot", f"a clock 60 minutes ahead since {_days_ago(44)}", "clock"),
        dust("town-unwashed"),
        Planted("town-washed", "nothing: the same dust, washed every 10 days"),
        wash,
        Planted("hilltop", "nothing: a healthy roof"),
    )
    events = f"site,kind,first_day,last_day,panel,problem,note\nquarry-road,cleaned,{washed},,,,Brushed and rinsed\n"
    return Demo(_config(roofs), events, files, planted)
