"""Panels that face alike, and each one's level among them from day to day."""

import numpy as np

from pvassets.analysis.panels import axis_stats

REPAIRED, REPLACED = 1, 2
_PAIRS = 1500
_LEAST_SAMPLES = 12
_BRIGHT = 0.3  # of the clear sky's peak: lower, horizons differ more than planes
_CLOUD_KNOTS = 4  # either side: about five weeks
_FEW = 3  # a smaller group is no peer group, and its response is rough
_SAME, _SAME_FEW = 0.025, 0.04  # responses this close face alike, to about five degrees
_LOAD_OFFSET = 0.05


def _distances(output: np.ndarray, clearness: np.ndarray) -> np.ndarray:
    """How differently two panels change between a sunny moment and another one within two days.

    A constant factor (a weak or a covered panel) cancels, and a low quantile looks past shade.
    """
    rng = np.random.default_rng(0)
    days, slots, count = output.shape
    lit = np.flatnonzero(np.isfinite(clearness))
    sunny = lit[clearness.ravel()[lit] >= np.quantile(clearness.ravel()[lit], 0.65)]
    first = rng.choice(sunny, _PAIRS)
    low, high = (np.searchsorted(lit, (first // slots + shift) * slots) for shift in (-2, 3))
    second = lit[rng.integers(low, high)]
    flat = output.reshape(days * slots, count)
    change = np.log(flat[first] / flat[second])[first != second].T
    distance = np.empty((count, count))
    for panel in range(count):
        apart = np.abs(change - change[panel])
        enough = np.isfinite(apart).sum(-1) >= _LEAST_SAMPLES
        distance[panel] = np.where(enough, axis_stats.quantile(apart, 0.4), np.nan)
    np.fill_diagonal(distance, np.nan)
    return distance


def _join_shaded(plane: np.ndarray, output: np.ndarray, clearness: np.ndarray, noise: np.ndarray) -> None:
    """Heavy shade sets panels apart from their plane. They rejoin the one that they often match and never exceed."""
    lit = np.isfinite(clearness)
    every = 1 + lit.sum() // (2 * _PAIRS)
    readings, sunny = output[lit][::every], clearness[lit][::every] >= np.quantile(clearness[lit], 0.6)
    groups = sorted(np.unique(plane), key=lambda group: (plane == group).sum())
    levels = np.stack([axis_stats.upper_mode(readings[:, plane == group], 0.1) for group in groups])
    for index, group in enumerate(groups):
        ratio, width = levels[index] / levels, min(0.012 + 2 * noise[plane == group].min(), 0.055)
        ratio /= axis_stats.upper_mode(ratio, width, 0.8)[:, None]
        matching = axis_stats.divide(
            (np.abs(ratio[:, sunny] - 1) < width).sum(-1), np.isfinite(ratio[:, sunny]).sum(-1), 0
        )
        above = axis_stats.divide((ratio > 1 + 1.5 * width).sum(-1), np.isfinite(ratio).sum(-1), 1)
        fit = np.where((above < 0.06) & np.isin(groups, plane[plane != group]), matching, 0)
        if fit.max() > 0.3:
            plane[plane == group] = groups[fit.argmax()]


def find_planes(output: np.ndarray, clearness: np.ndarray, former: np.ndarray) -> tuple[np.ndarray, float]:
    """A plane number for each panel, by average-linkage clustering, and the relative noise of one reading.

    `output` is days x times x panels, positive or NaN; `clearness` is days x times, NaN in poor light. A panel
    that never worked stays with those of its `former` plane, or else joins the largest.
    """
    distance = _distances(output, clearness)
    nearest = axis_stats.quantile(distance, 0)
    # For Gaussian noise, this quantile of a difference of four readings is about one standard deviation.
    noise = float(np.clip(axis_stats.filled(axis_stats.quantile(nearest, 0.3), 0.01), 0.002, 0.04))
    # A dim plane is noisier than a bright one; but a lone panel's nearest sibling may well face another way.
    own_noise = np.fmax(np.minimum(nearest, np.clip(axis_stats.quantile(distance, 1) / 6, 0.025, 0.08)), noise)
    distance /= 1.6 * np.sqrt(own_noise * own_noise[:, None]) + 0.006
    plane = np.arange(len(distance))
    total, pairs = axis_stats.filled(distance), np.isfinite(distance).astype(float)
    while (linkage := axis_stats.divide(total, pairs, np.inf)).min() <= 1:
        kept, merged = np.unravel_index(linkage.argmin(), linkage.shape)
        plane[plane == merged] = kept
        for table in (total, pairs):
            table[kept] += table[merged]
            table[:, kept] += table[:, merged]
            table[merged] = table[:, merged] = table[kept, kept] = 0
    _join_shaded(plane, output, clearness, own_noise)
    never_worked = (np.bincount(plane)[plane] == 1) & (
        np.isfinite(output).sum((0, 1)) < 0.05 * np.isfinite(clearness).sum()
    )
    for panel in np.flatnonzero(never_worked):
        plane[panel] = np.bincount(plane, ~never_worked * (1e-3 + (former == former[panel]))).argmax()
    return np.unique(plane, return_inverse=True)[1], noise


def plane_levels(values: np.ndarray, plane: np.ndarray, width: float, share: float = 0.7) -> np.ndarray:
    """The healthy, unshaded level of each plane; the last axis turns from panels to planes."""
    return np.stack([axis_stats.upper_mode(values[..., plane == p], width, share) for p in range(plane.max() + 1)], -1)


def daily_levels(ratio: np.ndarray, light: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Days x panels: the upper level of a ratio through the day, and whether it held for most of the day's light.

    Cover lowers the whole day by one factor; shade leaves the level, or at least does not hold it steady.
    """
    weights = np.where(np.isnan(ratio), 0, np.sqrt(axis_stats.filled(light))[..., None])
    level = axis_stats.weighted_quantile(ratio, weights, 0.7, axis=1)
    for _ in range(2):
        near = np.abs(ratio - level[:, None]) <= (0.03 + 2 * noise) * level[:, None]
        level = axis_stats.mean(ratio, weights * near, axis=1)
    enough = np.isfinite(ratio).sum(1) >= np.maximum(0.3 * np.isfinite(light).sum(1), 3)[:, None]
    return np.where(enough, level, np.nan), (weights * near).sum(1) > 0.55 * weights.sum(1)


def _plateau(level: np.ndarray, width: float) -> float:
    """The highest level that was held for five days, as the median of the days near it."""
    held = axis_stats.rolling_quantile(level, 4)[2:-2].max() if len(level) > 8 else axis_stats.quantile(level, 0.7)
    return axis_stats.median(level[np.abs(level - held) <= width * held], float(held))


def healthy_level(level: np.ndarray, usual: float, noise: float, inherited: float = np.nan) -> np.ndarray:
    """One panel's level when healthy, for each day, from its daily levels among its peers (NaN where unknown).

    It never falls, so a lasting fault is never learnt. It steps up where a sound panel was replaced by a stronger
    one: the earlier level was no fault if it was near `usual`, that of its peers. `inherited` is the healthy level
    before these days.
    """
    days = np.flatnonzero(np.isfinite(level))
    if not days.size:
        return np.full(len(level), inherited)
    width = 0.03 + noise
    best = _plateau(level[days], width)
    ordinary = max(axis_stats.median(level), usual)
    if best > ordinary * (1 + width) and axis_stats.median(level[days[-5:]]) < best * (1 - width):
        # A spell above both itself and its peers was one in which they were covered.
        best = _plateau(level[level <= ordinary * (1 + width)], width)
    outset = level[days[:4]]
    if best < 0.88 * usual and (np.abs(outset / usual - 1) < 2 * width).sum() >= 2:
        # It was like its peers at first, if only for two days.
        best = float(axis_stats.upper_mode(outset, width))
    if best < inherited * (1 - width):
        return np.full(len(level), inherited)
    healthy = np.full(len(level), best)
    reached = axis_stats.rolling_quantile(level[days], 2) > best * (1 - width)
    first = int((reached & (level[days] > best * (1 - width))).argmax())
    if first:
        earlier = np.fmax(_plateau(level[days[:first]], width), inherited)
        if earlier < best * (1 - width) and (best > 1.06 * usual or earlier > 0.87 * usual) and earlier > 0.8 * usual:
            healthy[: days[first]] = earlier
    return healthy


def healthy_between_work(
    level: np.ndarray, usual: float, noise: float, inherited: float, work: np.ndarray
) -> np.ndarray:
    """`healthy_level`, begun anew after each day that `work` marks as REPAIRED or REPLACED.

    A replacement may have any level. A repair shows what the panel could always have given.
    """
    cuts = np.flatnonzero(work[:-1]) + 1
    healthy, since = np.empty(len(level)), 0
    for start, stop in zip([0, *cuts], [*cuts, len(level)], strict=True):
        if start and work[start - 1] == REPLACED:
            since, inherited = start, np.nan
            usual = axis_stats.median(level[start:stop], usual)
        healthy[start:stop] = healthy_level(level[start:stop], usual, noise, inherited)
        healthy[since:start], inherited = np.fmax(healthy[since:start], healthy[start]), healthy[stop - 1]
    return healthy


def like_facing(plane: np.ndarray, response: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Planes by their geometry: groups that answer a clear sun alike, hour by hour, are joined.

    Passing clouds split a large plant into groups that face the same way, but over some weeks they favour none.
    """
    bright = envelope > _BRIGHT * envelope.max(1, keepdims=True)
    unshaded = plane_levels(1 + response.astype(np.float32), plane, 0.05)
    unshaded = axis_stats.rolling_quantile(unshaded, _CLOUD_KNOTS)[bright]
    size = np.bincount(plane)
    joined, order = np.arange(len(size)), np.argsort(-size, kind="stable")
    for rank, group in enumerate(order):
        larger = np.unique(joined[order[:rank]])
        if not larger.size:
            continue
        gaps = unshaded[:, larger] - unshaded[:, [group]]
        # A weak inverter may lose more in the sun than under cloud; another tilt or azimuth also has another shape.
        offset = axis_stats.middle(gaps, axis=0).clip(-_LOAD_OFFSET, _LOAD_OFFSET) * (size[group] < _FEW)
        apart = axis_stats.quantile(np.abs(gaps - offset), 0.7, axis=0)
        if apart.min() < (_SAME_FEW if size[group] < _FEW else _SAME):
            joined[group] = larger[apart.argmin()]
    return np.unique(joined[plane], return_inverse=True)[1]
