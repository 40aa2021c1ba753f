"""Posting each newly opened work list item to a webhook, once."""

import hashlib
import http.client
import json
import time
import urllib.error
import urllib.request
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import polars as pl

from pvassets.warehouse.frames import schema_of

TIMEOUT_S = 5.0
PAUSES_S = (0.5, 2.0)  # before the second and third attempts
BUDGET_S = 60.0  # for one run's posts; the rest wait for the next run
_KEY = ("site", "panel", "action", "problem")
_WORTH_RETRYING = (408, 425, 429)

Row = dict[str, Any]


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """urllib would follow a redirect with a GET, which drops the alert and looks like success."""

    def redirect_request(self, *args: Any, **kwargs: Any) -> None:
        return None


def _attempt(url: str, alert_id: str, body: bytes) -> tuple[str | None, bool]:
    """The error, if any, and whether the server itself is in trouble. Errors omit the URL, which is a secret."""
    headers = {"Content-Type": "application/json", "Idempotency-Key": alert_id, "User-Agent": "pvassets"}
    try:
        request = urllib.request.Request(url, body, headers, method="POST")
        with urllib.request.build_opener(_NoRedirect).open(request, timeout=TIMEOUT_S):
            return None, False
    except urllib.error.HTTPError as error:
        error.close()
        return f"The webhook answered HTTP {error.code}.", error.code >= 500 or error.code in _WORTH_RETRYING
    except (OSError, http.client.HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        return f"The webhook could not be reached: {getattr(cause, 'strerror', None) or type(cause).__name__}.", True


def _post(url: str, alert_id: str, item: Row) -> tuple[str | None, bool]:
    # Chat services read <...> in `text` as links and mentions, and the evidence holds names from users' files.
    text = f"{item['site']}: {item['action']}. {item['evidence']}"
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    body = json.dumps({"id": alert_id, "text": text, **item}, default=str).encode()
    error, retry = _attempt(url, alert_id, body)
    for pause in PAUSES_S:
        if retry:
            time.sleep(pause)
            error, retry = _attempt(url, alert_id, body)
    return error, retry


def post_alerts(
    url: str | None, work_list: pl.DataFrame, previous: pl.DataFrame, save: Callable[[pl.DataFrame], object]
) -> pl.DataFrame:
    """Post the open items that have not been posted, best first, and return the new table `alerts`.

    An item that leaves the list and comes back is posted again. `save` gets the table after every post, so that a
    crash repeats at most one. No failure is raised: it is recorded, and the item waits for the next call.
    """
    items = {tuple(item[name] for name in _KEY): item for item in work_list.sort("rank").iter_rows(named=True)}
    rows, current, openings = previous.to_dicts(), {}, Counter[tuple[Any, ...]]()
    for row in rows:
        key = tuple(row[name] for name in _KEY)
        openings[key] += 1
        row["open"] = row["open"] and key in items
        if row["open"]:
            current[key] = row

    def table() -> pl.DataFrame:
        return pl.DataFrame(rows, schema=schema_of("alerts"))

    if not url:
        return table()
    deadline, server_down = time.monotonic() + BUDGET_S, False
    for key, item in items.items():
        if key not in current:
            alert_id = hashlib.sha256(json.dumps([*key, openings[key]]).encode()).hexdigest()[:24]
            current[key] = {"id": alert_id, **dict(zip(_KEY, key, strict=True)), "open": True, "posted_at": None}
            rows.append(current[key])
        row = current[key]
        if row["posted_at"] is not None:
            continue
        row["evidence"] = item["evidence"]
        if server_down or time.monotonic() > deadline:
            row["error"] = "Not tried in this run: the webhook was down or slow."
            continue
        row["error"], server_down = _post(url, row["id"], item)
        if row["error"] is None:
            row["posted_at"] = datetime.now(UTC)
            save(table())
    return table()
