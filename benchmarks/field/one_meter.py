"""The facts about the records with one meter."""

from datetime import date

import polars as pl

from benchmarks.field.truth import SENDS_SOMEBODY, Fact, Known, Record, Tables, between, listed

_DIRT, _BROKEN = ("clean", "inspect"), ("repair", "inspect")
_EVER = ("0001-01-01", "9999-12-31")


def _days(tables: Tables, causes: tuple[str, ...], first: str, last: str, least_share: float = 0.0) -> int:
    """Days on which the causes took more than this share of what the site would have made without them."""
    rows = between(tables["loss_causes"], first, last).filter(pl.col("cause").is_in(causes))
    days = rows.group_by("day").agg(pl.col("kwh").sum()).join(tables["loss_ledger"], on="day")
    return days.filter(pl.col("kwh") > least_share * (pl.col("kwh") + pl.col("measured_kwh"))).height


def _snow(first: str, last: str, least_days: int) -> Known:
    return Known(
        f"snow and no outage from {first} to {last}",
        lambda t: _days(t, ("snow",), first, last) >= least_days and not _days(t, ("outage",), first, last),
    )


def _nobody_sent(cut: str, why: str) -> Known:
    return Known(f"nobody is sent for {why}", lambda t: listed(t, *SENDS_SOMEBODY).is_empty(), cut)


def _most_dirt(tables: Tables, first: str = _EVER[0], last: str = _EVER[1]) -> float:
    return 1 - (between(tables["soiling"], first, last)["soiling_ratio"].min() or 1)


def _near(tables: Tables, column: str, truth: float, within: float) -> bool:
    found = tables["site_profile"][column][0]
    return found is not None and abs(found - truth) <= within


def _dry_seasons(*spans: tuple[str, str, str]) -> tuple[Fact, ...]:
    """Each span is the last rain of spring, the day by which clear days are 5% down, and the eve of the next rain."""
    return tuple(
        fact
        for rain, dirty, washed in spans
        for fact in (
            Fact(_DIRT, "clear days sink through the dry season and recover with rain", dirty, washed),
            Fact(_DIRT, "clear days are a few percent down", rain, washed, sure=False),
        )
    )


_DRY_SEASON_DIRT = (
    *(
        Known("dry-season dirt", lambda t: not listed(t, "clean").is_empty(), cut)
        for cut in ("2016-09-30", "2017-09-30", "2017-12-31", "2018-09-30")
    ),
    Known("the clock's drift is under an hour", lambda t: t["clock_shifts"]["shift_minutes"].abs().max() < 50),
)
_DEVON_SNOW = (_snow("2018-02-28", "2018-03-03", 2), _nobody_sent("2018-03-03", "snow"))
_DEVON_FACTS = (Fact(_BROKEN, "half the output under full light", "2019-10-03", "2019-10-08"),)
_NO_WINTER_DIRT = Known(
    "the dip at the solstice is no dirt",
    lambda t: all(_most_dirt(t, f"{year}-11-15", f"{year + 1}-01-31") < 0.04 for year in (2017, 2018, 2019)),
)
_CURTAILED = ("curtailment", "low_output")
_VERMONT_ZEROS = ("2022-02-04", "2022-02-25", "2022-12-16", "2022-12-23", "2023-02-23")

RECORDS = (
    Record(
        "china_1",
        (
            Fact(_CURTAILED, "midday power is notched under smooth light", "2020-02-09", "2020-02-24"),
            Fact(_CURTAILED, "midday power is notched under smooth light", "2020-05-01", "2020-05-24"),
            Fact(_CURTAILED, "midday power is notched under smooth light", "2020-10-24", "2020-11-14"),
            Fact(("curtailment",), "midday power is notched on several days of every month"),
            Fact(_BROKEN, "zero under full light", "2019-10-23", "2019-10-24"),
        ),
        (
            Known(
                "13 days of May 2020 at half output or less",
                lambda t: _days(t, ("curtailment", "fault", "unexplained"), "2020-05-01", "2020-05-31", 0.3) >= 13,
            ),
            Known("they have a row", lambda t: not listed(t, "inspect", "curtailment").is_empty(), "2020-05-17"),
        ),
    ),
    Record(
        "china_2",
        (Fact(_CURTAILED, "midday power is notched under smooth light in most weeks"),),
        (
            *(
                Known(f"curtailed from {first}", lambda t, span=(first, last): _days(t, ("curtailment",), *span) >= 5)
                for first, last in (("2020-02-03", "2020-02-09"), ("2020-08-15", "2020-08-21"))
            ),
            Known("curtailment is no dirt", lambda t: _most_dirt(t) < 0.15),
            Known("curtailment is no snow", lambda t: not _days(t, ("snow",), "2020-01-26", "2020-02-11")),
        ),
    ),
    Record(
        "china_5",
        (Fact(_BROKEN, "zero under full light", "2019-04-27", "2019-04-29"),),
        (Known("three days of outage", lambda t: _days(t, ("outage",), "2019-04-27", "2019-04-29", 0.9) == 3),),
    ),
    Record(
        "devon",
        _DEVON_FACTS,
        (
            *_DEVON_SNOW,
            _NO_WINTER_DIRT,
            Known("mild dark days are no snow", lambda t: not _days(t, ("snow",), "2019-03-01", "2020-07-03")),
        ),
    ),
    Record("devon_bare", _DEVON_FACTS, (*_DEVON_SNOW, _NO_WINTER_DIRT), "devon", ("poa_wm2", "module_temp_c")),
    Record(
        "trondheim",
        (
            Fact(("clock",), "the day moves by an hour", "2022-10-01"),
            Fact(("gaps",), "weeks are missing", "2022-04-26", "2023-03-25"),
        ),
        (
            _snow("2023-03-19", "2023-04-04", 2),
            _nobody_sent("2023-04-02", "snow"),
            Known(
                "the clock jumps an hour",
                lambda t: between(t["clock_shifts"], "2022-11-01", "2023-05-01")["shift_minutes"].abs().max() >= 45,
            ),
        ),
    ),
    Record(
        "san_diego_1",
        (
            *_dry_seasons(
                ("2016-04-15", "2016-06-25", "2016-11-20"),
                ("2017-03-20", "2017-06-25", "2018-01-08"),
                ("2018-03-25", "2018-07-05", "2018-11-28"),
                ("2019-06-01", "2019-08-15", "2019-11-19"),
            ),
            Fact(_DIRT, "clear days are a few percent down", "2015-03-15", "2015-11-03", sure=False),
        ),
        _DRY_SEASON_DIRT,
    ),
    Record(
        "san_diego_2",
        (
            *_dry_seasons(
                ("2016-04-15", "2016-06-10", "2016-11-20"),
                ("2017-03-20", "2017-06-25", "2018-01-08"),
                ("2018-03-25", "2018-05-01", "2018-11-28"),
                ("2019-06-01", "2019-08-01", "2019-11-19"),
            ),
            Fact(_DIRT, "a tenth below the level from August on", "2015-01-01", "2015-07-25", sure=False),
            Fact(_DIRT, "clear days are a few percent down", "2015-08-20", "2015-11-03", sure=False),
            Fact(_BROKEN, "three days at zero", "2019-12-03", "2019-12-05"),
        ),
        _DRY_SEASON_DIRT,
    ),
    Record(
        "bangkok",
        (
            Fact(_BROKEN, "half the capacity goes on 2023-08-02", "2023-08-02"),
            Fact(("trim",), "output ends sharply before sunset, behind something unknown", sure=False),
        ),
        (
            Known(
                "the drop of 2023-08-02",
                lambda t: any(abs((day - date(2023, 8, 2)).days) <= 3 for day in listed(t, "capacity_drop")["since"]),
            ),
            Known("it is not on the equator", lambda t: not _near(t, "latitude", 0, 5)),
        ),
    ),
    Record(
        "kelowna",
        (Fact(("trim",), "afternoons near the equinoxes are shaded, by something unknown", sure=False),),
        (
            _snow("2022-11-07", "2022-11-11", 4),
            _nobody_sent("2022-11-11", "snow"),
            Known(
                "lost communication keeps its energy and is no outage",
                lambda t: (
                    between(t["loss_ledger"], "2022-08-30", "2022-08-30")["measured_kwh"].sum() > 50
                    and not _days(t, ("outage",), "2022-08-30", "2022-08-30")
                ),
            ),
        ),
    ),
    Record("hebei_4"),
    Record(
        "hebei_6",
        (Fact(_DIRT, "an all-day deficit in winter: smog, dust or the rows", "2018-10-15", "2019-03-15", sure=False),),
    ),
    Record("australia_1", known=(Known("tilt 36", lambda t: _near(t, "tilt", 36, 8)),)),
    Record("australia_3", known=(Known("tilt 21", lambda t: _near(t, "tilt", 21, 8)),)),
    Record("sydney", known=(Known("no snow", lambda t: not _days(t, ("snow",), *_EVER)),)),
    Record(
        "vermont",
        (Fact(_DIRT, "a tenth below the summer before: smoke or dirt", "2023-06-01", sure=False),),
        (
            Known(
                "five days at zero are no outage",
                lambda t: not any(_days(t, ("outage",), d, d) for d in _VERMONT_ZEROS),
            ),
            _nobody_sent("2022-12-16", "snow"),
        ),
    ),
)
