"""Which table files were ever written, by site. None is deleted but with its site, so one that is absent is missing."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from pvassets.config import Home
from pvassets.warehouse.tables import TABLES

FLEET = "_fleet"  # stands for the site of a table that is one file


def manifest_path(home: Home, site: str) -> Path:
    return home.warehouse / "_state" / "manifest" / f"{site}.txt"


def site_of(home: Home, path: Path) -> str:
    return FLEET if path.parent.parent == home.warehouse else path.parent.name


def table_files(home: Home) -> list[Path]:
    patterns = {name: "fleet.parquet" if table.layout == "fleet" else "*/*.parquet" for name, table in TABLES.items()}
    return sorted(path for name, pattern in patterns.items() for path in (home.warehouse / name).glob(pattern))


def note_written(home: Home, paths: Iterable[Path]) -> None:
    lines: dict[str, str] = defaultdict(str)
    for path in paths:
        lines[site_of(home, path)] += f"{path.relative_to(home.warehouse).as_posix()}\n"
    for site, text in lines.items():
        manifest_path(home, site).parent.mkdir(parents=True, exist_ok=True)
        with manifest_path(home, site).open("a") as manifest:
            manifest.write(text)


def missing_files(home: Home) -> list[Path]:
    manifests = manifest_path(home, FLEET).parent.glob("*.txt")
    names = {name for manifest in manifests for name in manifest.read_text(errors="replace").split()}
    listed = (home.warehouse / name for name in names if name.partition("/")[0] in TABLES and name.endswith(".parquet"))
    return sorted(path for path in listed if not path.exists())


def strike_missing(home: Home) -> None:
    """List just the files that there are, once the missing ones have been made due again."""
    for manifest in manifest_path(home, FLEET).parent.glob("*.txt"):
        manifest.unlink()
    note_written(home, table_files(home))
