"""A second kind of town, drawn day by day from formulas that share nothing with `pvassets.simulate`."""

import numpy as np
import polars as pl

from pvassets.simulate.town import SimulatedTown


def _daily_light(latitude, day_of_year, tilt, azimuth):
    """Clear-day beam and diffuse on a plane, in arbitrary units."""
    hour, phi = np.radians(np.arange(-116, 120, 8.0)), np.radians(latitude)
    declination = np.radians(23.45) * np.sin(2 * np.pi * (day_of_year[:, None] - 81) / 365)
    up = (np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour)).clip(0)
    north = np.cos(phi) * np.sin(declination) - np.sin(phi) * np.cos(declination) * np.cos(hour)
    east = -np.cos(declination) * np.sin(hour)
    facing = up * np.cos(tilt) + np.sin(tilt) * (north * np.cos(azimuth) + east * np.sin(azimuth))
    return (np.exp(-0.2 / up.clip(1e-3)) * facing.clip(0)).sum(axis=1), 0.12 * np.sqrt(up).sum(axis=1)


def _past_a_wall(rng, day_of_year):
    """The share of the beam that passes a building, which takes up to 95% of it for 2 to 6 months around midwinter."""
    from_midwinter = np.abs((day_of_year + 10 + 182) % 365 - 182)
    return 1 - rng.uniform(0.4, 0.95) / (1 + np.exp((from_midwinter - rng.uniform(30, 90)) / rng.uniform(3, 18)))


def sketched_town(seed, days=None, all_clean=False, walls=False):
    """Rain falls regardless of cloud and may clean only in part, crews may wash many roofs on one day, dust may come
    with the season, and shade is a bump that need not be centred on the solstice. Some dusty roofs are shaded
    too, and in every other town the `shaded` ones stay clean only by a weekly wash. With `walls`, they also
    lose much of their winter to a building."""
    rng = np.random.default_rng([seed, 9])
    drawn = int(rng.choice([120, 180, 270, 365, 365, 550, 730, 1095]))
    days, size, latitude = days or drawn, int(rng.integers(8, 31)), rng.uniform(20, 45)
    dates = np.datetime64("2021-01-01") + int(rng.choice([0, rng.integers(365)])) + np.arange(days)
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    winter = np.cos(2 * np.pi * (day_of_year - 10) / 365)
    cloudy = rng.random(days) < rng.uniform(0.15, 0.45) * (1 + 0.5 * winter)
    clearness = np.where(cloudy, rng.uniform(0.15, 0.9, days), rng.uniform(0.94, 1, days))
    rain = rng.random(days) < [0.1 * (winter > 0.3), 0.012, 0.03 * (1 + winter) ** 2 / 2, 0.003][rng.integers(4)]
    left_by_rain = rng.choice([0, 0, 0.5]) * rng.random(days)
    dust = rng.uniform(0.001, 0.003) * (1 - rng.choice([0, 0.5]) * winter) * rng.gamma(4, 0.25, days)
    noise, interval, one_crew = rng.uniform(0.005, 0.02), int(rng.integers(7, 31)), rng.random() < 0.3
    beam_matters, floor, never = rng.random() < 0.5, rng.uniform(0.7, 0.85), rng.uniform(0.25, 0.55)
    sites, frames = [], []
    for number in range(size):
        role = "shaded" if number < max(1, size // 7) else "never" if number >= size * (1 - never) else "washed"
        role = "clean" if all_clean and role != "shaded" else role
        roof = {"tilt": rng.uniform(8, 38), "azimuth": rng.uniform(115, 245)}
        beam, diffuse = _daily_light(latitude, day_of_year, *np.radians([*roof.values()]))
        if role == "shaded" or (not all_clean and rng.random() < 0.08):
            dark = 0.5 + 0.5 * np.cos(2 * np.pi * (day_of_year + rng.uniform(0, 20)) / 365)
            beam = beam * (1 - rng.uniform(0, 0.1) - rng.uniform(0.1, 0.35) * dark ** rng.uniform(1, 4))
        if role == "shaded" and walls:
            beam = beam * _past_a_wall(np.random.default_rng([seed, 10, number]), day_of_year)
        light = beam * clearness**2 + diffuse * (1 + 4 * clearness * (1 - clearness))
        light = light if beam_matters else (beam + diffuse) * clearness
        weekly = role == "shaded" and seed % 2 and not all_clean
        soiling, loss, rate = np.ones(days), 0.0, rng.uniform(0.7, 1.3) * (role in ("never", "washed") or weekly)
        phase = 0 if one_crew else rng.integers(interval)
        for day in range(days):
            washed = (role == "washed" and day % interval == phase) or (weekly and day % 7 == phase % 7)
            loss = 0 if washed else loss * left_by_rain[day] if rain[day] else min(loss + rate * dust[day], 1 - floor)
            soiling[day] = 1 - loss
        energy = rng.uniform(1, 5) * light * soiling * (1 - rng.uniform(0.003, 0.01) * np.arange(days) / 365)
        energy *= 1 + noise * (1 + 3 * cloudy * rng.random(days)) * rng.standard_normal(days)
        site = f"roof-{number:02d}"
        frame = pl.DataFrame({"day": dates, "soiling_ratio": soiling, "energy_kwh": energy})
        frame = frame.with_columns(site=pl.lit(site), coverage=1.0, flag=pl.lit("ok"))
        frames.append(frame[int(rng.integers(days // 2)) if rng.random() < 0.12 else 0 :])
        sites.append({"site": site, "role": role, "latitude": latitude + rng.normal(0, 0.02), "longitude": 30.0} | roof)
    return SimulatedTown(pl.DataFrame(sites), pl.concat(frames))
