"""Weather regions: k-means on the sites' positions in space, with k taken from the distances between them."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import polars as pl

EARTH_RADIUS_KM = 6371.0
MIN_SITES = 4  # a site and three neighbours: fewer cannot outvote one bad meter
_WIDEST_KM = 30.0  # from the centre; farther off, a day's cloud cover is no longer shared
_TOWN_GAP_KM = 10.0


def to_cartesian(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Earth-centred km. Unlike degrees or a flat map, these keep short distances true anywhere on the globe."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    return EARTH_RADIUS_KM * np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def _centres(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(labels, axis) for axis in points.T]) / np.bincount(labels)[:, None]


def _distances(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points - _centres(points, labels)[labels], axis=1)


def _lloyd(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Labels from 0 up. Written out because importing scikit-learn takes far longer than this runs."""
    labels = np.full(len(points), -1)
    for _ in range(50):
        lengths = (centres**2).sum(axis=1) / 2
        blocks = np.array_split(points, 1 + len(points) * len(centres) // 200_000)
        nearest = np.concatenate([(lengths - block @ centres.T).argmin(axis=1) for block in blocks])
        before, labels = labels, np.unique(nearest, return_inverse=True)[1]
        if (before == labels).all():
            break
        centres = _centres(points, labels)
    return labels


def kmeans(points: np.ndarray, count: int, restarts: int = 8) -> np.ndarray:
    """The best of some seeded k-means++ starts; fewer clusters if there are fewer distinct points."""
    rng, points, trials = np.random.default_rng(0), points - points.mean(axis=0), []
    for _ in range(restarts):
        chosen = [points[rng.integers(len(points))]]
        squares = ((points - chosen[0]) ** 2).sum(axis=1)
        while len(chosen) < count and squares.max() > 1e-6:
            chosen.append(points[rng.choice(len(points), p=squares / squares.sum())])
            squares = np.minimum(squares, ((points - chosen[-1]) ** 2).sum(axis=1))
        trials.append(_lloyd(points, np.array(chosen)))
    return min(trials, key=lambda labels: (_distances(points, labels) ** 2).sum())


def _halves(points: np.ndarray) -> np.ndarray | None:
    """The two centres into which a group should split: it is too wide, or open country parts two towns in it."""
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    if radius < _TOWN_GAP_KM / 2:
        return None
    labels = kmeans(points, 2, restarts=3)
    centres = _centres(points, labels)
    apart = np.linalg.norm(centres[1] - centres[0])
    along = points @ (centres[1] - centres[0]) / apart
    gap = along[labels == 1].min() - along[labels == 0].max()
    two_towns = gap > max(_TOWN_GAP_KM, apart / 3) and np.bincount(labels).min() >= MIN_SITES
    return centres if radius > _WIDEST_KM or gap > _WIDEST_KM or two_towns else None


def _rejoin(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """An early cut may have run through a town: join nearest groups that would not be split."""
    while labels.max():
        centres, merged = _centres(points, labels), labels.copy()
        touched: set[int] = set()
        for one, centre in enumerate(centres):
            distances = np.linalg.norm(centres - centre, axis=1)
            distances[one] = np.inf
            other = int(distances.argmin())
            if distances[other] > _WIDEST_KM or touched & {one, other}:
                continue
            if _halves(points[(labels == one) | (labels == other)]) is None:
                merged[labels == other] = one
                touched |= {one, other}
        if not touched:
            break
        labels = np.unique(merged, return_inverse=True)[1]
    return labels


def find_regions(points: np.ndarray) -> np.ndarray:
    """Raise k, by splitting the groups that need it, until none does."""
    labels = np.zeros(len(points), int)
    settled: set[bytes] = set()
    for _ in range(40):
        centres = []
        for label in range(labels.max() + 1):
            members = points[labels == label]
            halves = None if members.tobytes() in settled else _halves(members)
            if halves is None:
                settled.add(members.tobytes())
            centres += [members.mean(axis=0)] if halves is None else list(halves)
        if len(centres) == labels.max() + 1:
            break
        labels = _lloyd(points, np.array(centres))
    return _rejoin(points, labels)


def _stable_ids(sites: list[str], labels: list[int], previous: Mapping[str, int]) -> dict[int, int]:
    """An old id goes to the group that holds most of its sites; other groups get new ids."""
    shared = Counter((label, previous[site]) for site, label in zip(sites, labels, strict=True) if site in previous)
    ids: dict[int, int] = {}
    taken = set()
    for (label, old), _ in shared.most_common():
        if label not in ids and old not in taken:
            ids[label] = old
            taken.add(old)
    fresh = [label for label in dict.fromkeys(labels) if label not in ids]
    return ids | {label: number for number, label in enumerate(fresh, max(previous.values(), default=-1) + 1)}


def weather_regions(
    sites: pl.DataFrame, count: int | None = None, previous: Mapping[str, int] | None = None
) -> pl.DataFrame:
    """site, region and distance_km for `sites` (site, latitude, longitude); null without coordinates.

    `count` fixes the number of regions. `previous` holds the ids in use, which are kept where they can be.
    """
    located = sites.drop_nulls(["latitude", "longitude"]).sort("site")
    names, regions, distances = located["site"].to_list(), [], np.empty(0)
    if names:
        points = to_cartesian(located["latitude"].to_numpy(), located["longitude"].to_numpy())
        labels = find_regions(points) if count is None else kmeans(points, count)
        ids = _stable_ids(names, labels.tolist(), previous or {})
        regions, distances = [ids[label] for label in labels], _distances(points, labels).round(2)
    found = located.select("site", region=pl.Series(regions, dtype=pl.Int32), distance_km=pl.Series(distances))
    return sites.select("site").join(found, on="site", how="left").sort("site")
