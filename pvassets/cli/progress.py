"""How far a run has got: a bar with the time left on a terminal, and plain lines in a log."""

import sys
from collections.abc import Iterable
from types import TracebackType

from tqdm import tqdm

from pvassets.planning.due import Work

# Roughly the share of a site's time that is still ahead when each stage is next, for a year of one meter.
_AHEAD = {"ingest": 1.0, "refit": 0.7, "models": 0.7, "diagnoses": 0.25, "answers": 0.15}
_FLEET_SHARE = 0.08  # of all the sites' time
_QUIET_S = 2.0  # a shorter run shows no bar


def ended_line(work: Work, failed: bool, seconds: float) -> str:
    return f"{work} {'FAILED' if failed else f'({seconds:.1f} s)'}"


class RunProgress:
    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._total = self._done = 0.0
        if sys.stdout.isatty():
            shape = "{percentage:3.0f}% |{bar}| {elapsed} so far, {remaining} left"
            self._bar = tqdm(
                total=1.0, file=sys.stdout, bar_format=shape, leave=False, smoothing=0, miniters=0, delay=_QUIET_S
            )

    def __enter__(self) -> "RunProgress":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.close()

    def ended(self, work: Work, failed: bool, seconds: float) -> None:
        line = ended_line(work, failed, seconds)
        if self._bar is None:
            print(line, flush=True)
        else:
            self._bar.write(line, sys.stdout)

    def left(self, works: Iterable[Work]) -> None:
        ahead = sum({site: _AHEAD[work.stage] for work in works for site in work.sites}.values())
        self._total = max(self._total, ahead)
        if self._bar is not None and self._total:
            done = max(self._done, (1 - _FLEET_SHARE) * (1 - ahead / self._total))
            self._bar.update(done - self._done)
            self._done = done
