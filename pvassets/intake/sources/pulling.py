"""Pulling a source into the register. Its position moves only after what it delivered is stored."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from typing import Any

from pvassets.config import Fleet, Home, SourceConfig
from pvassets.errors import PvassetsError
from pvassets.intake.inbox import Intake
from pvassets.intake.patience import patiently
from pvassets.intake.sources import state
from pvassets.intake.sources.database import Database
from pvassets.intake.sources.frames import Frames
from pvassets.intake.sources.objects import Objects
from pvassets.intake.sources.state import Delivery, Health, Position, SourceError
from pvassets.variables import expand, redact
from pvassets.warehouse.files import Files

# Downloads are stored this often, which bounds the scratch space and what a crash has to fetch again.
_STORE_EVERY_S, _STORE_EVERY_BYTES = 30, 256 << 20
_LONGEST_CAUSE = 300


@dataclass
class Pulled:
    files: int = 0
    refused: int = 0
    warning: str | None = None


def _filled_in(source: SourceConfig) -> SourceConfig:
    values = {}
    for key in fields(source):
        try:
            values[key.name] = expand(getattr(source, key.name))
        except ValueError as error:
            raise SourceError(f"its {key.name} {error}", lasting=True) from None
    return replace(source, **values)


@contextmanager
def _explained(source: SourceConfig) -> Iterator[None]:
    """Drivers put URLs and keys into their errors, so none gets past here but as redacted text."""
    try:
        yield
    except Exception as error:
        cause = " ".join(redact(str(getattr(error, "orig", None) or error), vars(source)).split())
        if isinstance(error, TimeoutError):
            cause = f"{cause or 'it timed out'}. Check that it is up, or raise its timeout_seconds."
        elif not isinstance(error, PvassetsError):
            cause = f"{type(error).__name__}: {cause[:_LONGEST_CAUSE].rstrip('.')}. Check its address and credentials."
        raise SourceError(f"sources.{source.name}: {cause}", getattr(error, "lasting", False)) from None


def _driver(home: Home, fleet: Fleet, source: SourceConfig, position: Position) -> Objects | Database:
    return Objects(home, fleet, source, position) if source.url else Database(home, source, position)


def has_news(home: Home, fleet: Fleet, source: SourceConfig, patience_s: float = math.inf) -> bool:
    """Whether a pull would bring anything, or has anything new to say; or this cannot be told within `patience_s`.

    It downloads and stores nothing.
    """
    deadline = time.monotonic() + patience_s
    try:
        with _explained(source):
            driver = _driver(home, fleet, _filled_in(source), state.load_position(home, source))
            for news in patiently(driver.news(), min(source.timeout_seconds, patience_s)):
                if news or time.monotonic() > deadline:
                    return True
    except SourceError:
        return True
    health = state.load_health(home, source.name)
    return bool(health.error) or not health.at or health.warning != _warning(source, driver.warning)


def _warning(source: SourceConfig, text: str | None) -> str | None:
    return text and f"sources.{source.name}: {text}"


def _store(home: Home, source: SourceConfig, position: Position, waiting: list[Delivery], pulled: Pulled) -> None:
    if not waiting:
        return
    with Files(home.warehouse).lock("inbox"):
        intake = Intake(home, home.fleet())
        versions = [intake.receive(one.path, one.name, one.site, one.flags) for one in waiting if one.name]
        intake.commit()
    days = [extent.last_day for version in versions for extent in version.sites.values()]
    if days:
        position.last_day = min(max([*days, position.last_day or ""]), datetime.now(UTC).date().isoformat())
    for one in waiting:
        position.seen |= one.seen
        one.path.unlink()
    state.save(home, source.name, position)
    pulled.files += len(versions)
    pulled.refused += sum(version.reason is not None for version in versions)
    waiting.clear()


def _pull_once(home: Home, source: SourceConfig, position: Position, driver: Any, pulled: Pulled) -> None:
    waiting: list[Delivery] = []
    with Files(home.warehouse).scratch() as scratch:
        deliveries, size, began = driver.deliveries(scratch), 0, time.monotonic()
        try:
            # A team's IO manager is called where Dagster expects it, on the step's own thread.
            for delivery in filter(None, deliveries if source.asset else patiently(deliveries, source.timeout_seconds)):
                waiting.append(delivery)
                size += delivery.path.stat().st_size
                if size > _STORE_EVERY_BYTES or time.monotonic() - began > _STORE_EVERY_S:
                    _store(home, source, position, waiting, pulled)
                    size, began = 0, time.monotonic()
        finally:
            _store(home, source, position, waiting, pulled)  # what came before a failure is whole
    pulled.warning = _warning(source, driver.warning)


def pull(
    home: Home,
    fleet: Fleet,
    source: SourceConfig,
    frames: Callable[[Position], Mapping[str, str]] | None = None,
    load: Callable[[str], Any] | None = None,
) -> Pulled:
    """Store what is new, and note how it ended. `frames` and `load` reach an upstream asset, as `Frames` says."""
    pulled = Pulled()
    with Files(home.warehouse).lock("source", source.name):
        position = state.load_position(home, source)
        try:
            with _explained(source):
                filled = _filled_in(source)
                if frames and load:
                    _pull_once(home, source, position, Frames(filled, frames(position), load), pulled)
                else:
                    before, driver = position.last_day, _driver(home, fleet, filled, position)
                    _pull_once(home, source, position, driver, pulled)
                    if source.database and position.last_day != before:  # the next look compares with the new window
                        _pull_once(home, source, position, driver, pulled)
        except SourceError as error:
            state.save(home, source.name, Health(str(error), at=time.time()))
            raise
        state.save(home, source.name, Health(warning=pulled.warning, at=time.time()))
    return pulled
