"""Rows of a SQL query, written as a CSV file, so that their columns are understood as a file's headers are."""

import csv
import hashlib
import importlib.util
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pvassets.config import Home, SourceConfig
from pvassets.intake.sources.state import Delivery, Position, SourceError

BATCH_ROWS = 20_000
_BEFORE_ALL = date(1970, 1, 2)
# The database's zone may be up to a day from the site's, whose days the watermark counts.
_ZONES = timedelta(days=1)
_PACKAGES = {"psycopg": "psycopg2-binary", "psycopg2": "psycopg2-binary", "MySQLdb": "mysqlclient"}
_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "mysql": "START TRANSACTION READ ONLY",
    "mariadb": "START TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "sqlite": "PRAGMA query_only = ON",
}
_OUR_CSV = {"decimal": ".", "encoding": "utf-8"}


class _Digest:
    """Of rows in any order, since a query promises none."""

    def __init__(self) -> None:
        self.total = self.rows = 0

    def add(self, rows: Sequence[Sequence[Any]]) -> None:
        self.rows += len(rows)
        self.total += sum(
            int.from_bytes(hashlib.blake2b(repr(tuple(r)).encode(), digest_size=8).digest()) for r in rows
        )


class Database:
    """`source` has its variables filled in."""

    warning = None

    def __init__(self, home: Home, source: SourceConfig, position: Position) -> None:
        self.home, self.source, self.position = home, source, position

    def _since(self) -> date:
        if self.position.last_day is None:
            return _BEFORE_ALL
        return date.fromisoformat(self.position.last_day) - timedelta(days=self.source.lookback_days) - _ZONES

    def _url(self) -> Any:
        import sqlalchemy as db

        try:
            url = db.make_url(self.source.database or "")
        except (db.exc.ArgumentError, ValueError):
            raise SourceError("its database is no SQLAlchemy URL, such as postgresql://user@host/name.", True) from None
        if url.drivername in ("postgres", "postgresql"):  # SQLAlchemy's default driver depends on its release
            return url.set(drivername="postgresql+psycopg" + "2" * (importlib.util.find_spec("psycopg") is None))
        if url.get_backend_name() == "sqlite" and url.database and "uri" not in url.query:
            # Opened any other way, a file that is missing would be created.
            return url.set(
                database=f"file:{quote(str(self.home.path / url.database))}", query={"mode": "ro", "uri": "true"}
            )
        return url

    @contextmanager
    def _result(self, since: date) -> Iterator[Any]:
        """Nothing is ever committed, and where the database can, it is told to refuse writes as well."""
        import sqlalchemy as db

        try:
            engine = db.create_engine(self._url(), poolclass=db.NullPool, connect_args=dict(self.source.options))
        except ImportError as error:
            package = _PACKAGES.get(error.name or "", error.name)
            raise SourceError(f"its database needs a driver. Install it with `pip install {package}`.", True) from None
        with engine.connect() as connection:
            if statement := _READ_ONLY.get(engine.dialect.name):
                connection.exec_driver_sql(statement)
            # SQLite compares text, and a bare date sorts before every way to write that day's times.
            bound = since.isoformat() if engine.dialect.name == "sqlite" else datetime.combine(since, time())
            streaming = connection.execution_options(stream_results=True)
            yield streaming.execute(db.text(self.source.query or ""), {"since": bound})

    def news(self) -> Generator[bool, None, None]:
        """Yields as it goes, to show that it is alive."""
        since, found = self._since(), _Digest()
        with self._result(since) as result:
            for rows in result.partitions(BATCH_ROWS):
                found.add(rows)
                yield "rows" not in self.position.seen
        yield found.rows > 0 and self.position.seen.get("rows") != f"{since} {found.total:x}"

    def deliveries(self, scratch: Path) -> Generator[Delivery | None, None, None]:
        since, found, path = self._since(), _Digest(), scratch.with_suffix(".csv")
        with self._result(since) as result, path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(result.keys())
            for rows in result.partitions(BATCH_ROWS):
                found.add(rows)
                writer.writerows(rows)
                yield None
        seen = {"rows": f"{since} {found.total:x}"}
        if found.rows and seen != self.position.seen:
            name = f"{self.source.name}/since-{since}.csv"
            yield Delivery(path, name, self.source.site, seen, self.source.flags | _OUR_CSV)
