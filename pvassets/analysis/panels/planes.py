"""Panels that face alike."""

import numpy as np

from pvassets.analysis.panels import axis_stats

_PAIRS = 1500  # of moments: enough for a distance good to a few percent
_PAIR_DAYS = 2  # the most between a pair's moments, so that dirt and the season cancel
_LEAST_SAMPLES = 12
_SUNNY = 0.65  # the quantile of clearness above which orientation shows
_PAST_SHADE = 0.4  # the quantile of two panels' differences that shade leaves alone
_NOISE_RANGE, _USUAL_NOISE = (0.002, 0.04), 0.01  # of one reading, relative
_QUIET_PANELS = 0.3  # for Gaussian noise, this quantile of the nearest distances is about one standard deviation
_OWN_NOISE_RANGE = (0.025, 0.08)  # a panel's nearest distance counts as its noise up to a limit in this range,
_OWN_NOISE_SHARE = 1 / 6  # which is this share of its farthest
_LINK_NOISES, _LINK_SLACK = 1.6, 0.006  # groups within so many noises, and this, are one
_NEVER_WORKED = 0.05  # of the lit samples

_MATCH_SLACK, _MATCH_WIDEST = 0.012, 0.055  # the width within which a shaded group matches a plane
_OFTEN, _NEVER_ABOVE = 0.3, 0.06  # the shares of samples in which it must match, and may be higher
_GROUP_WIDTH, _MATCH_QUANTILE, _MATCH_SUNNY = 0.1, 0.8, 0.6

_FEW = 3  # a smaller group has no majority to judge its members by
_HOURS = 8  # parts of the lit day, each long enough for clouds to average out
_SAME_COURSE = 0.025  # planes about five degrees apart differ by this in the morning and the evening
_SAME_TILT = 0.08  # between a ratio under the sun and under cloud
_BRIGHT = 0.3  # of the clear sky's peak: lower, horizons differ more than planes
_CLOUD_KNOTS = 4  # either side: about five weeks
_SAME_RESPONSE, _SAME_ROUGH_RESPONSE = 0.025, 0.05  # of larger groups, and of those under _FEW
_MOST_HOURS = 0.7  # the share of the day in which two groups must agree; shade may take the rest
PLANE_WIDTH = 0.05  # the unshaded panels of a plane answer the sun this much alike


def _distances(output: np.ndarray, clearness: np.ndarray) -> np.ndarray:
    """How differently two panels change between a sunny moment and another one within two days.

    A constant factor (a weak or a covered panel) cancels, and a low quantile looks past shade.
    """
    rng = np.random.default_rng(0)
    days, slots, count = output.shape
    lit = np.flatnonzero(np.isfinite(clearness))
    sunny = lit[clearness.ravel()[lit] >= np.quantile(clearness.ravel()[lit], _SUNNY)]
    first = rng.choice(sunny, _PAIRS)
    low, high = (np.searchsorted(lit, (first // slots + shift) * slots) for shift in (-_PAIR_DAYS, _PAIR_DAYS + 1))
    second = lit[rng.integers(low, high)]
    flat = output.reshape(days * slots, count)
    change = np.log(flat[first] / flat[second])[first != second].T
    distance = np.empty((count, count))
    for panel in range(count):
        apart = np.abs(change - change[panel])
        enough = np.isfinite(apart).sum(-1) >= _LEAST_SAMPLES
        distance[panel] = np.where(enough, axis_stats.quantile(apart, _PAST_SHADE), np.nan)
    np.fill_diagonal(distance, np.nan)
    return distance


def _join_shaded(plane: np.ndarray, output: np.ndarray, clearness: np.ndarray, noise: np.ndarray) -> None:
    """Heavy shade sets panels apart from their plane. They rejoin the one that they often match and never exceed."""
    lit = np.isfinite(clearness)
    every = 1 + lit.sum() // (2 * _PAIRS)
    readings, sunny = output[lit][::every], clearness[lit][::every] >= np.quantile(clearness[lit], _MATCH_SUNNY)
    groups = sorted(np.unique(plane), key=lambda group: (plane == group).sum())
    levels = np.stack([axis_stats.upper_mode(readings[:, plane == group], _GROUP_WIDTH) for group in groups])
    for index, group in enumerate(groups):
        ratio, width = levels[index] / levels, min(_MATCH_SLACK + 2 * noise[plane == group].min(), _MATCH_WIDEST)
        ratio /= axis_stats.upper_mode(ratio, width, _MATCH_QUANTILE)[:, None]
        matching = axis_stats.divide(
            (np.abs(ratio[:, sunny] - 1) < width).sum(-1), np.isfinite(ratio[:, sunny]).sum(-1), 0
        )
        above = axis_stats.divide((ratio > 1 + 1.5 * width).sum(-1), np.isfinite(ratio).sum(-1), 1)
        fit = np.where((above < _NEVER_ABOVE) & np.isin(groups, plane[plane != group]), matching, 0)
        if fit.max() > _OFTEN:
            plane[plane == group] = groups[fit.argmax()]


def _join_by_course(plane: np.ndarray, output: np.ndarray, clearness: np.ndarray) -> None:
    """Passing clouds set a far corner of a plant apart, where a weak panel would have no peer to show it up.

    A small group joins a larger one if their ratio under the sun is the same at any hour, and much as under cloud.
    """
    size, lit = np.bincount(plane), np.isfinite(clearness)
    groups = sorted(np.flatnonzero(size), key=lambda group: size[group])
    if len(groups) < 2 or size[groups[0]] >= _FEW:
        return
    readings, sunny = np.log(output[lit]), clearness[lit] >= np.quantile(clearness[lit], _SUNNY)
    dull, slot = clearness[lit] <= np.quantile(clearness[lit], 1 - _SUNNY), np.nonzero(lit)[1]
    hour = (slot - slot.min()) * _HOURS // (np.ptp(slot) + 1)
    hours = [part for part in (sunny & (hour == n) for n in range(_HOURS)) if part.sum() >= _LEAST_SAMPLES]
    if len(hours) <= _HOURS // 2:
        return
    levels = np.stack([axis_stats.middle(readings[:, plane == group]) for group in groups], 1)
    for index, group in enumerate(groups[:-1]):
        if size[group] >= _FEW:
            return
        ratio = levels[:, [index]] - levels[:, index + 1 :]
        course = np.stack([axis_stats.middle(ratio[part], axis=0) for part in hours])
        usual = axis_stats.middle(course, axis=0)
        apart = axis_stats.quantile(axis_stats.filled(np.abs(course - usual), np.inf), _MOST_HOURS, axis=0)
        apart[~(np.abs(usual - axis_stats.middle(ratio[dull], axis=0)) < _SAME_TILT)] = np.inf
        if apart.min() < _SAME_COURSE:
            plane[plane == group] = groups[index + 1 + apart.argmin()]


def find_planes(output: np.ndarray, clearness: np.ndarray, former: np.ndarray) -> tuple[np.ndarray, float]:
    """A plane number for each panel, by average-linkage clustering, and the relative noise of one reading.

    `output` is days x times x panels, positive or NaN; `clearness` is days x times, NaN in poor light. A panel
    that never worked stays with those of its `former` plane, or else joins the largest.
    """
    distance = _distances(output, clearness)
    nearest = axis_stats.quantile(distance, 0)
    noise = float(np.clip(axis_stats.filled(axis_stats.quantile(nearest, _QUIET_PANELS), _USUAL_NOISE), *_NOISE_RANGE))
    # A dim plane is noisier than a bright one; but a lone panel's nearest sibling may well face another way.
    own_noise = np.fmax(
        np.minimum(nearest, np.clip(axis_stats.quantile(distance, 1) * _OWN_NOISE_SHARE, *_OWN_NOISE_RANGE)), noise
    )
    distance /= _LINK_NOISES * np.sqrt(own_noise * own_noise[:, None]) + _LINK_SLACK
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
    _join_by_course(plane, output, clearness)
    never_worked = (np.bincount(plane)[plane] == 1) & (
        np.isfinite(output).sum((0, 1)) < _NEVER_WORKED * np.isfinite(clearness).sum()
    )
    for panel in np.flatnonzero(never_worked):
        plane[panel] = np.bincount(plane, ~never_worked * (1e-3 + (former == former[panel]))).argmax()
    return np.unique(plane, return_inverse=True)[1], noise


def plane_levels(values: np.ndarray, plane: np.ndarray, width: float, share: float = 0.7) -> np.ndarray:
    """The healthy, unshaded level of each plane; the last axis turns from panels to planes."""
    return np.stack([axis_stats.upper_mode(values[..., plane == p], width, share) for p in range(plane.max() + 1)], -1)


def like_facing(plane: np.ndarray, response: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Planes by their geometry: groups that answer a clear sun alike, hour by hour, are joined.

    Passing clouds split a large plant into groups that face the same way, but over some weeks they favour none.
    """
    bright = envelope > _BRIGHT * envelope.max(1, keepdims=True)
    unshaded = plane_levels(1 + response.astype(np.float32), plane, PLANE_WIDTH)
    unshaded = axis_stats.rolling_quantile(unshaded, _CLOUD_KNOTS)[bright]
    size = np.bincount(plane)
    joined, order = np.arange(len(size)), np.argsort(-size, kind="stable")
    for rank, group in enumerate(order):
        larger = np.unique(joined[order[:rank]])
        if not larger.size:
            continue
        apart = axis_stats.quantile(np.abs(unshaded[:, larger] - unshaded[:, [group]]), _MOST_HOURS, axis=0)
        if apart.min() < (_SAME_ROUGH_RESPONSE if size[group] < _FEW else _SAME_RESPONSE):
            joined[group] = larger[apart.argmin()]
    return np.unique(joined[plane], return_inverse=True)[1]
