"""Energy is integrated over the time that passed, and a gap is told from a spacing by the logger's habit."""

import numpy as np
import pytest

from pvassets_tests.analysis.quality.readings import kwh, readings, sun

SECONDS = np.arange(86400)


def day(seed, clouds):
    """Power for each second."""
    shade = np.interp(SECONDS, SECONDS[::1200], np.random.default_rng(seed).random(72))
    return sun(step_s=1, noise=0) * (1 - clouds * shade)


def on_change(power, threshold):
    at, last = [], 0.0
    for second in SECONDS[::10]:
        if abs(power[second] - last) >= threshold or power[second] == 0 < last:
            at.append(second)
            last = power[second]
    return np.array(at)


LOGGERS = {
    "jitter": lambda chance, power: np.cumsum(chance.integers(150, 450, 400)),
    "at random": lambda chance, power: np.cumsum(1 + chance.exponential(240, 600).astype(int)),
    "92 s cut to minutes": lambda chance, power: SECONDS[::92] // 60 * 60,
    "63 s cut to minutes": lambda chance, power: SECONDS[::63] // 60 * 60,
    "bursts": lambda chance, power: np.cumsum(np.repeat(np.tile([11, 307], 40), chance.integers(1, [60, 30] * 40))),
    "5 or 15 minutes": lambda chance, power: np.cumsum(chance.choice([300, 900], 300, p=[0.7, 0.3])),
    "on a change of 100 W": lambda chance, power: on_change(power, 100),
    "on any change": lambda chance, power: on_change(power.round(), 1),
}


@pytest.mark.parametrize("logger", LOGGERS)
@pytest.mark.parametrize(("seed", "clouds", "limit"), [(0, 0, 4000), (1, 0.6, 4000), (2, 0, 3200)])
def test_energy_is_within_two_percent(logger, seed, clouds, limit):
    power = np.minimum(day(seed, clouds), limit)
    at = LOGGERS[logger](np.random.default_rng(seed), power)
    at = at[at < 86400]
    assert kwh(readings(power[at].round(), at=at)) == [pytest.approx(power.sum() / 3.6e6, rel=0.02)]


@pytest.mark.parametrize("logger", LOGGERS)
def test_a_true_gap_is_not_filled(logger):
    power = day(0, 0)
    at = LOGGERS[logger](np.random.default_rng(0), power)
    at = at[(at < 8 * 3600) | ((at >= 11 * 3600) & (at < 86400))]
    logged = power.sum() - power[8 * 3600 : 11 * 3600].sum()
    assert kwh(readings(power[at].round(), at=at)) == [pytest.approx(logged / 3.6e6, rel=0.03)]


def test_a_few_missed_rows_of_a_steady_logger_stay_gaps():
    power = np.where(np.arange(288) % 25 == 0, np.nan, sun(step_s=300))
    assert kwh(readings(power, 300)) == [pytest.approx(np.nansum(power) / 12000)]
