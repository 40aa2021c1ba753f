"""Keeping to a weather service's limits. Its calls are logged in the warehouse, so that all processes share them."""

import json
import time
from pathlib import Path

import polars as pl

from pvassets import spans
from pvassets.digests import digest
from pvassets.intake.patience import within
from pvassets.intake.weather.services import TIMEOUT_S, Refused, Request, Service
from pvassets.warehouse.files import Files

PAUSES_S = (1.0, 5.0)  # before the second and the third attempt
# After a failure no site asks for this long, so that a fleet does not add to the service's trouble.
REST_S = 60.0
_LONGEST_WAIT_S = 65.0  # a minute's limit is waited out; an hour's or a day's is left to a later run


class Calls:
    """The caller holds the service's lock."""

    def __init__(self, files: Files, path: Path, service: Service) -> None:
        self._files, self._path, self._service = files, path, service
        try:
            stored = json.loads(path.read_bytes())
            self._made, self._failure = stored["made"], stored["failure"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            self._made, self._failure = [], None

    def _save(self) -> None:
        remembered_s = max(seconds for _, seconds in self._service.calls_per_seconds)
        self._made = [call for call in self._made if call[0] > time.time() - remembered_s]
        self._files.write_json(self._path, {"made": self._made, "failure": self._failure})

    def _wait_for_room(self, weight: float) -> None:
        for most, seconds in self._service.calls_per_seconds:
            used = weight
            for at, earlier in reversed(self._made):
                used += earlier
                if used > most and (wait_s := at + seconds - time.time()) > 0:
                    if wait_s > _LONGEST_WAIT_S:
                        raise Refused(f"its limit of {most:,} calls in {seconds // 3600} h is reached")
                    time.sleep(wait_s)
                    break

    def _attempt(self, request: Request) -> pl.DataFrame:
        weight = max(1.0, spans.length(request.days) / self._service.days_per_call)
        self._wait_for_room(weight)
        self._made.append([time.time(), weight])
        self._save()
        try:
            return within(TIMEOUT_S, lambda: self._service.fetch(request))
        except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError) as error:
            raise Refused(f"{type(error).__name__}: {getattr(error, 'reason', error)}", wait_s=0.0) from None

    def fetch(self, request: Request) -> pl.DataFrame:
        if self._failure and self._failure[1] == digest(request.url) and time.time() - self._failure[0] < REST_S:
            raise Refused("it failed a moment ago, for this site or another")
        pauses = iter(PAUSES_S)
        while True:
            try:
                return self._attempt(request)
            except Refused as refusal:
                if refusal.wait_s is None:
                    raise
                if (pause := next(pauses, None)) is None or refusal.wait_s > _LONGEST_WAIT_S:
                    self._failure = [time.time(), digest(request.url)]
                    self._save()
                    raise
                time.sleep(max(pause, refusal.wait_s))
