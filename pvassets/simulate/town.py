"""A town of roofs under one sky, some washed and some never, with each day's true soiling ratio."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from pvassets.simulate import physics
from pvassets.simulate.obstacles import Chimney, Obstacle, Tree, random_obstacles
from pvassets.simulate.roof import Roof, simulate_roof
from pvassets.simulate.weather import CLEAR_SKY_MODELS, DESERT, MONSOON, SUNNY, Climate, Place, simulate_weather

ROLES = ("washed", "never", "shaded", "clean")
MEDITERRANEAN = Climate(0.6, 0.12, 0.5, 1.0, 3.0, snow=False)
NICOSIA = Place(35.17, 33.36, "Asia/Nicosia")


@dataclass(frozen=True)
class Town:
    """`roles` counts the sites: dusty and `washed`, dusty and `never` washed, `shaded` and clean, or just `clean`."""

    roles: Mapping[str, int]
    name: str = "home"
    place: Place = NICOSIA
    climate: Climate = MEDITERRANEAN
    start: date = date(2022, 1, 1)
    days: int = 365
    dust_per_day: float = 0.002
    wash_every_days: tuple[int, int] = (10, 35)
    tilts: tuple[float, float] = (8, 38)
    turn: float = 70  # roofs face up to this many degrees from the equator
    noise: float = 0.01  # of a day's energy
    own_clouds: bool = False  # single clouds differ from roof to roof
    late_share: float = 0.0  # sites that join during the first half of the record
    outages_per_year: float = 0.0
    clear_sky_model: str = "ineichen"
    transposition: str = "haydavies"
    walls: bool = False  # the shaded roofs stand behind something that hides the winter sun at noon


@dataclass(frozen=True)
class SimulatedTown:
    """`sites`: site, role, latitude, longitude, tilt, azimuth, capacity_kw.

    `daily`: site, day, energy_kwh, coverage and flag, as in the table daily_energy, and the true soiling_ratio.
    """

    sites: pl.DataFrame
    daily: pl.DataFrame


def _obstacles(town: Town, rng: np.random.Generator) -> tuple[Obstacle, ...]:
    latitude = town.place.latitude
    if not town.walls:
        return random_obstacles(rng, latitude, rng.uniform(0.2, 0.8))
    midwinter_noon = 66.56 - abs(latitude)
    kind = Tree if rng.random() < 0.4 else Chimney
    azimuth = (180 * (latitude >= 0) + rng.uniform(-30, 30)) % 360
    height, width = midwinter_noon + rng.uniform(0, 22), rng.uniform(60, 160)
    return (kind(azimuth, height, width, rng.uniform(0.5, 1), rng.uniform(2, 12)),)


def _roof(town: Town, role: str, rng: np.random.Generator) -> Roof:
    if role not in ROLES:
        raise ValueError(f"role is {role!r}; use one of {', '.join(ROLES)}.")
    interval = rng.uniform(*town.wash_every_days)
    washes = (interval * (rng.uniform(0.7, 1.3, town.days).cumsum() - rng.random())).astype(int)
    outages = rng.integers(0, town.days, rng.poisson(town.outages_per_year * town.days / 365))
    return Roof(
        tilt=rng.uniform(*town.tilts),
        azimuth=((180 if town.place.latitude >= 0 else 0) + rng.uniform(-town.turn, town.turn)) % 360,
        capacity_kw=round(rng.uniform(3, 12), 1),
        dc_ac_ratio=float(rng.choice([1.0, 1.1, 1.25])),
        obstacles=_obstacles(town, rng) if role == "shaded" else (),
        soiling_per_day=town.dust_per_day * rng.uniform(0.7, 1.3) * (role in ("washed", "never")),
        washes=tuple(washes[washes < town.days].tolist()) if role == "washed" else (),
        degradation_per_year=rng.uniform(0.002, 0.012),
        outages=tuple((day + rng.choice([0, 0.5]), day + rng.integers(1, 7)) for day in outages),
        gamma=rng.uniform(-0.0045, -0.0032),
        noise=0,
        transposition=town.transposition,
    )


def simulate_town(town: Town, seed: int = 0) -> SimulatedTown:
    """Daily energy of every site, named `<town.name>-01` and on, in the order of `town.roles`."""
    sites, frames, weather = [], [], None
    roles = [role for role, count in town.roles.items() for _ in range(count)]
    for number, role in enumerate(roles, 1):
        rng, site = np.random.default_rng([seed, 7, number]), f"{town.name}-{number:02d}"
        if weather is None or town.own_clouds:
            weather = simulate_weather(
                town.place, town.start, town.days, 3600,
                climate=town.climate, seed=seed, local_seed=number, clear_sky_model=town.clear_sky_model,
            )  # fmt: skip
        roof = _roof(town, role, rng)
        truth = simulate_roof(roof, weather, seed * 1000 + number).truth
        energy = truth["measured_kwh"] * (1 + town.noise * rng.standard_normal(town.days))
        joined = int(rng.uniform(0, town.days / 2)) if rng.random() < town.late_share else 0
        daily = truth.select(pl.lit(site).alias("site"), "day", "soiling_ratio", energy_kwh=energy)
        frames.append(daily.with_columns(coverage=1.0, flag=pl.lit("ok"))[joined:])
        sites.append(
            {
                "site": site,
                "role": role,
                "latitude": round(town.place.latitude + rng.normal(0, 0.02), 4),
                "longitude": round(town.place.longitude + rng.normal(0, 0.02), 4),
                "tilt": roof.tilt,
                "azimuth": roof.azimuth,
                "capacity_kw": roof.capacity_kw,
            }
        )
    return SimulatedTown(pl.DataFrame(sites), pl.concat(frames))


def random_town(seed: int, *, days: int | None = None, all_clean: bool = False, walls: bool = False) -> Town:
    """8 to 30 roofs in a dry climate of either hemisphere, with their own dust rate, noise and physical models."""
    rng = np.random.default_rng([seed, 8])
    size, never = int(rng.integers(8, 31)), rng.uniform(0.2, 0.55)
    roles = {"never": round(size * never), "shaded": max(1, size // 7), "clean": int(rng.choice([0, 0, size // 6]))}
    roles["washed"] = size - sum(roles.values())
    soonest = int(rng.integers(7, 25))
    town = Town(
        roles={"clean": size - roles["shaded"], "shaded": roles["shaded"]} if all_clean else roles,
        place=Place(rng.uniform(12, 42) * rng.choice([1, 1, -1]), 0, "UTC"),
        climate=replace([MEDITERRANEAN, MEDITERRANEAN, DESERT, SUNNY, MONSOON][rng.integers(5)], snow=False),
        start=date(2021, 1, 1) + timedelta(int(rng.integers(365))),
        days=int(rng.choice([120, 180, 270, 365, 365, 550, 730, 1095])),
        dust_per_day=rng.uniform(0.001, 0.0035),
        wash_every_days=(soonest, int(soonest * rng.uniform(1, 2.5))),
        turn=rng.uniform(30, 90),
        noise=rng.uniform(0.004, 0.025),
        own_clouds=bool(rng.random() < 0.4),
        late_share=float(rng.choice([0, 0.25])),
        outages_per_year=float(rng.choice([0, 2])),
        clear_sky_model=str(rng.choice(CLEAR_SKY_MODELS)),
        transposition=str(rng.choice(physics.TRANSPOSITIONS)),
        walls=walls,
    )
    return replace(town, days=days) if days else town
