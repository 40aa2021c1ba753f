"""Random arrays with random faults, to train the fault classifier and to score it."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from pvassets.simulate import physics
from pvassets.simulate.array import Array, Fault, Panel, SimulatedArray, simulate_array
from pvassets.simulate.obstacles import Chimney, Horizon, Obstacle, Rows, random_obstacles
from pvassets.simulate.weather import CLEAR_SKY_MODELS, CLIMATES, Place, Weather, simulate_weather

_SNOW_LATITUDE = 33


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _some(rng: np.random.Generator, names: list[str], count: int) -> tuple[str, ...]:
    return tuple(str(name) for name in rng.choice(names, min(count, len(names)), replace=False))


def _seen_from_next_panel(obstacle: Obstacle, rng: np.random.Generator) -> Obstacle:
    if isinstance(obstacle, Horizon | Rows):
        return obstacle
    moved = replace(
        obstacle, azimuth=obstacle.azimuth + rng.normal(0, 8), height=obstacle.height * rng.uniform(0.8, 1.1)
    )
    return replace(moved, softness=0.01) if isinstance(moved, Chimney) and rng.random() < 0.5 else moved


def _panels(rng: np.random.Generator, latitude: float, count: int, days: int) -> list[Panel]:
    """One to four planes; shade falls on up to half of the panels; some arrays have a weak or a replaced panel."""
    planes = int(rng.integers(1, max(1, min(4, count // 3)) + 1))
    facing = (180 if latitude >= 0 else 0) + rng.uniform(-35, 35)
    turns = rng.permutation([0, -90, 90, rng.choice([-45, 45, 180])])[:planes] if planes > 1 else [0]
    tilts = rng.uniform(8, np.where(np.asarray(turns) == 180, 22, 42))
    least = min(3, count)
    sizes = least + rng.multinomial(count - least * planes, rng.dirichlet(np.full(planes, 2.0)))
    rated_w, mismatch = float(rng.uniform(220, 450)), rng.uniform(0.003, 0.02)
    panels = [
        Panel(f"p{i + 1:02d}", tilts[plane], (facing + turns[plane]) % 360, rated_w, 1 + rng.normal(0, mismatch))
        for i, plane in enumerate(np.repeat(np.arange(planes), sizes))
    ]
    for obstacle in random_obstacles(rng, latitude, rng.uniform(0, 0.6)):
        first = int(rng.integers(count))
        for i in range(first, min(count, first + int(rng.integers(1, 2 + count // 6)))):
            panels[i] = replace(panels[i], obstacles=(*panels[i].obstacles, _seen_from_next_panel(obstacle, rng)))
    weak, renewed = rng.choice(count, 2)
    if rng.random() < 0.4:
        panels[weak] = replace(panels[weak], strength=rng.uniform(0.8, 0.9))
    if rng.random() < 0.15:
        panels[renewed] = replace(panels[renewed], replaced=(int(rng.integers(days)), rng.uniform(1.05, 1.3)))
    return panels


def _span(rng: np.random.Generator, days: int, part_of_day: float) -> tuple[float, float]:
    """Hours of one day, whole days, or days that start and end in daylight; a few last to the end of the record."""
    first, style = int(rng.integers(days)), rng.random()
    if style < part_of_day:
        start = first + rng.uniform(8, 14) / 24
        return start, first + 1 if rng.random() < 0.35 else start + rng.uniform(1.5, 7) / 24
    length = days if rng.random() < 0.06 and first > 3 else round(_log_uniform(rng, 0.6, min(12, max(1, days / 4))))
    if rng.random() < 0.7:
        return first, first + length
    return first + rng.uniform(0.3, 0.65), first + length + rng.uniform(0.35, 0.7)


def _panel_faults(rng: np.random.Generator, names: list[str], days: int) -> list[Fault]:
    """Faults and new shadows, on at most a third of the panels at once."""
    faults = []
    busy = np.zeros((days, len(names)), bool)
    most = max(1, len(names) // 3)
    for _ in range(round(days * rng.uniform(0.2, 0.6) * min(1, len(names) / 12))):
        kind = rng.choice(["open_circuit", "occlusion", "shadow", "silent"], p=[0.22, 0.38, 0.3, 0.1])
        start, stop = _span(rng, days, {"open_circuit": 0.4, "shadow": 0.0}.get(kind, 0.25))
        count = min(most, int(rng.integers(2, 3 * most // 2 + 3))) if rng.random() < 0.3 and stop - start < 6 else 1
        chosen = (rng.integers(len(names)) + np.arange(count)) % len(names)
        chosen = chosen if rng.random() < 0.5 else rng.choice(len(names), count, replace=False)
        taken = busy[int(start) : int(np.ceil(stop))]
        if taken[:, chosen].any() or taken.sum(axis=1).max() + count > most:
            continue
        taken[:, chosen] = True
        flutter = _log_uniform(rng, 0.005, 0.08) * (rng.random() < 0.5)
        mixed = kind in ("open_circuit", "occlusion") and rng.random() < 0.4
        for i in chosen:
            kind = rng.choice(["open_circuit", "occlusion"]) if mixed else kind
            fault = Fault(kind, (names[i],), start, stop)
            if kind == "occlusion":
                fault = replace(fault, depth=rng.uniform(0.12, rng.choice([0.6, 0.9])), flutter=flutter)
            elif kind == "shadow":
                middle, hours = rng.uniform(8.5, 15.5), rng.uniform(1, 4.5)
                fault = replace(
                    fault,
                    start=np.floor(start),
                    stop=np.ceil(stop),
                    depth=min(1.0, rng.uniform(0.5, 1.25)),
                    hours=(middle - hours / 2, middle + hours / 2),
                    fade_hours=rng.uniform(0.1, 0.8) * (rng.random() < 0.5),
                    flutter=flutter,
                )
            elif kind == "open_circuit" and rng.random() < 0.15:
                fault = replace(fault, depth=rng.uniform(0.99, 1))
            faults.append(fault)
    return faults


def _storm(rng: np.random.Generator, panels: list[Panel], day: int, leak: float, fewest: float) -> list[Fault]:
    """Snow on all panels, on a plane or on a few; it lies evenly or not, and goes overnight or slides off by day."""
    names = [panel.name for panel in panels]
    reach, lasts = rng.random(), int(rng.integers(1, 4))
    plane = panels[rng.integers(len(panels))].azimuth
    if reach < 0.45:
        covered = tuple(names)
    elif reach < 0.6:
        covered = tuple(panel.name for panel in panels if panel.azimuth == plane)
    else:
        covered = _some(rng, names, max(1, round(len(names) * rng.uniform(fewest, 0.75))))
    whole = len(covered) == len(names)
    thick, even, slides = rng.random() < (0.8 if whole else 0.4), rng.random() < 0.4, rng.random() < 0.5
    common, flutter = rng.uniform(0.35, 0.95), _log_uniform(rng, 0.01, 0.15) * (rng.random() < 0.5)
    lingering = rng.uniform(0.15, 0.7) * (whole and rng.random() < 0.6)
    faults = []
    for name in covered:
        depth = 1 - leak * rng.uniform(0.3, 1) if thick else common if even else rng.uniform(0.3, 1)
        stop = day + lasts - slides * rng.uniform(0.3, 0.55)
        if rng.random() < lingering:
            stop = day + lasts
            faults.append(Fault("snow", (name,), stop, stop + int(rng.integers(1, 3)), rng.uniform(0.3, 0.98)))
        fade = slides * (stop % 1 > 0) * rng.uniform(0.2, 5)
        faults.append(Fault("snow", (name,), day, stop, depth, fade_hours=fade, flutter=flutter))
    return faults


def _winter(weather: Weather) -> np.ndarray:
    """By day: 1 in midwinter and -1 in midsummer."""
    day_of_year = (weather.sun.days - weather.sun.days.astype("datetime64[Y]")).astype(int)
    return np.cos(2 * np.pi * (day_of_year - 20) / 365.25) * np.sign(weather.place.latitude)


def _with_snow(
    rng: np.random.Generator, panels: list[Panel], weather: Weather, gauged: bool
) -> tuple[list[Fault], Weather]:
    """Storms in the cold half of the year. Snow stays on the ground after it has left the panels.

    Where a depth gauge (`gauged`) can show it, snow also comes out of season, and to single panels.
    """
    days, index, latitude = weather.sun.days, weather.sun.day_index, weather.place.latitude
    chance = np.clip(_winter(weather) + 0.1, 0, 0.6) * rng.uniform(0.03, 0.2) * (abs(latitude) > _SNOW_LATITUDE)
    chance = np.maximum(chance, 0.04 * (rng.random() < 0.15 and gauged))
    leak, lingers = _log_uniform(rng, 0.005, 0.12) * (rng.random() < 0.8), rng.choice([0, 0, 2, 8, 25])
    depth, chill = np.zeros((2, len(days)))
    faults: list[Fault] = []
    free = 0
    for day in np.flatnonzero(rng.random(len(days)) < chance):
        if day >= free:
            storm = _storm(rng, panels, int(day), leak, 0.02 if gauged else 0.25)
            end = int(np.ceil(max(fault.stop for fault in storm)))
            lying = np.linspace(1, 0.2, end - day + rng.integers(lingers + 1))[: len(days) - day]
            depth[day : day + len(lying)] = _log_uniform(rng, 2, 35) * lying
            chill[day:end] = np.maximum(weather.daily["air_temp_c"].to_numpy()[day:end] - rng.normal(-1, 3), 0)
            faults, free = faults + storm, end + 1
    return faults, replace(weather, snow_depth_cm=depth[index], air_temp_c=weather.air_temp_c - chill[index])


def _snow_patches(rng: np.random.Generator, names: list[str], weather: Weather) -> tuple[list[Fault], Weather]:
    """Winter nights after which snow lies thick on a few panels, the others having shed theirs."""
    days, index = weather.sun.days, weather.sun.day_index
    chance = np.clip(_winter(weather) - 0.2, 0, 0.4) * 0.15 * (abs(weather.place.latitude) > _SNOW_LATITUDE)
    depth, chill = np.zeros((2, len(days)))
    faults = []
    for day in np.flatnonzero(rng.random(len(days)) < chance).tolist():
        end, leak = day + int(rng.integers(1, 4)), rng.uniform(0.05, 0.35)
        for name in _some(rng, names, int(rng.integers(2, max(3, len(names) // 3 + 1)))):
            faults.append(Fault("snow", (name,), day, end, 1 - leak * rng.uniform(0.05, 1)))
        depth[day:end] = _log_uniform(rng, 2, 35)
        chill[day:end] = np.maximum(weather.daily["air_temp_c"].to_numpy()[day:end] - rng.normal(-1, 3), 0)
    snow_cm = np.maximum(weather.snow_depth_cm, depth[index])
    return faults, replace(weather, snow_depth_cm=snow_cm, air_temp_c=weather.air_temp_c - chill[index])


def _trips(rng: np.random.Generator, names: list[str], days: int) -> list[Fault]:
    """Inverters that cut out around midday, as they do in heat or on a high grid voltage: several, and repeatedly."""
    faults = []
    for day in np.flatnonzero(rng.random(days) < 0.15):
        for name in _some(rng, names, int(rng.integers(1, 2 + len(names) // 3))):
            for start in day + rng.uniform(9.5, 14, rng.integers(1, 4)) / 24:
                faults.append(Fault("open_circuit", (name,), start, start + _log_uniform(rng, 0.5, 3) / 24))
    return faults


def _wiring_faults(rng: np.random.Generator, panels: tuple[Panel, ...], days: int) -> list[Fault]:
    """The whole site stops or goes silent, or the breaker of one plane trips."""
    faults = []
    for kind in rng.choice(["outage", "silent", "open_circuit"], rng.poisson(days / 30), p=[0.63, 0.2, 0.17]):
        start, stop = _span(rng, days, 0.5)
        facing = panels[rng.integers(len(panels))].azimuth
        plane = tuple(panel.name for panel in panels if panel.azimuth == facing)
        if kind != "open_circuit" or len(plane) < 0.7 * len(panels):
            faults.append(Fault(kind, plane if kind == "open_circuit" else (), start, min(stop, start + 3)))
    return faults


def random_array(
    seed: int,
    *,
    days: int | None = None,
    step_s: int | None = None,
    panels: int | None = None,
    faults: bool = True,
    snow_patches: bool = False,
    **overrides: object,
) -> SimulatedArray:
    """An array of 12 to 40 panels on one to four planes, anywhere to 58 degrees, for 30 to 120 days of any season.

    Other keywords set fields of `Array`.
    """
    rng = np.random.default_rng([seed, 7])
    latitude = rng.uniform(_SNOW_LATITUDE, 58) if rng.random() < 0.75 else rng.uniform(5, _SNOW_LATITUDE)
    latitude, longitude = latitude * (1 if rng.random() < 0.65 else -1), rng.uniform(-170, 170)
    place = Place(latitude, longitude, f"Etc/GMT{-round(longitude / 15):+d}")
    climate = CLIMATES[rng.choice(["temperate", "cloudy", "sunny"] if abs(latitude) > 40 else list(CLIMATES))]
    start = date(2022, 1, 1) + timedelta(int(rng.integers(365)))
    drawn = int(rng.integers(30, 121)), int(rng.choice([300, 600, 900], p=[0.4, 0.1, 0.5])), int(rng.integers(12, 41))
    days, step_s, count = days or drawn[0], step_s or drawn[1], panels or drawn[2]
    weather = simulate_weather(
        place, start, days, step_s, climate=replace(climate, snow=False), seed=seed,
        clear_sky_model=str(rng.choice(CLEAR_SKY_MODELS)),
    )  # fmt: skip
    chances = {"poa_wm2": 0.35, "air_temp_c": 0.4, "module_temp_c": 0.2, "snow_depth_cm": 0.5}
    array = Array(
        panels=tuple(_panels(rng, latitude, count, days)),
        sensors=tuple(name for name, chance in chances.items() if rng.random() < chance),
        noise=_log_uniform(rng, 0.003, 0.03),
        noise_w=_log_uniform(rng, 0.05, 1) * (rng.random() < 0.6),
        daily_noise=rng.uniform(0, 0.008),
        cloud_noise=rng.uniform(0, 0.06) * (rng.random() < 0.5),
        resolution_w=float(rng.choice([0.01, 0.1, 1.0])),
        dc_ac_ratio=float(rng.choice([1.0, 1.15, 1.35], p=[0.55, 0.3, 0.15])),
        diffuse_shade=float(rng.choice([0, 0.5], p=[0.7, 0.3])),
        transposition=str(rng.choice(physics.TRANSPOSITIONS)),
    )
    array = replace(array, **overrides)  # type: ignore[arg-type]
    if faults:
        names = [panel.name for panel in array.panels]
        snow, weather = _with_snow(rng, list(array.panels), weather, "snow_depth_cm" in array.sensors)
        if snow_patches:
            patches, weather = _snow_patches(rng, names, weather)
            snow += patches
        added = [Fault("silent", _some(rng, names, 2), 0, int(rng.integers(days)))] if rng.random() < 0.15 else []
        planted = (*_panel_faults(rng, names, days), *snow, *_wiring_faults(rng, array.panels, days), *added)
        array = replace(array, faults=(*planted, *(_trips(rng, names, days) if rng.random() < 0.12 else ())))
    return simulate_array(array, weather, seed)
