import gzip
import io
import subprocess
import sys
import zipfile
from datetime import time

import openpyxl
import polars as pl
import pytest

from pvassets.errors import ReadError
from pvassets.readers import limits
from pvassets_tests.readers.files import KWH, STAMPS, WATTS, kwh, read, rows

CSV = "timestamp,power_w\n" + rows("{t},{w}")
FRAME = pl.DataFrame({"timestamp": STAMPS, "power_w": WATTS})


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


SHEET = [FRAME.columns, *FRAME.rows()]
CONTAINERS = {
    "gzip": lambda: gzip.compress(CSV.encode()),
    "zip of two days and a read-me": lambda: zipped(
        {
            "a.csv": "timestamp,power_w\n" + rows("{t},{w}", range(48)),
            "b.csv": "timestamp,power_w\n" + rows("{t},{w}", range(48, 96)),
            "README.txt": "Exported on 2024-07-01.",
            "__MACOSX/._a.csv": "\0\5\26\7",
            "plot.png": b"\x89PNG",
        }
    ),
    "zip whose later file corrects the earlier": lambda: zipped(
        {"a.csv": "timestamp,power_w\n" + rows("{t},{half}"), "b.csv": CSV}
    ),
    "parquet": lambda: parquet(FRAME),
    "parquet with a zone, in gzip": lambda: gzip.compress(
        parquet(FRAME.with_columns(pl.col("timestamp").dt.replace_time_zone("Europe/Berlin")))
    ),
    "parquet with date, time and lists": lambda: parquet(
        FRAME.select(
            pl.col("power_w").cast(pl.Decimal(9, 2)),
            date=pl.col("timestamp").dt.date(),
            time=pl.col("timestamp").dt.time(),
            tags=[1],
        )
    ),
    "parquet with names like patterns": lambda: parquet(
        FRAME.with_columns(pl.lit(1).alias("^.*$"), pl.lit(2).alias("*"))
    ),
    "json lines": lambda: FRAME.write_ndjson(),
    "workbook with a cover sheet": lambda: workbook(Cover=[["Exported by the portal"]], Data=SHEET),
    "workbook with a sheet a day": lambda: workbook(One=SHEET[:49], Two=[SHEET[0], *SHEET[49:]]),
    "workbook with date and time cells": lambda: workbook(
        Data=[
            [],
            [None, "Date", "Time", "Power (kW)"],
            *([None, t.date(), time(t.hour, t.minute), w / 1000] for t, w in FRAME.rows()),
        ]
    ),
    "workbook of unsplit lines": lambda: workbook(Data=[[line] for line in CSV.splitlines()]),
    "lines quoted whole": lambda: "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "utf-16 without a mark": lambda: CSV.encode("utf-16-be"),
    "old line ends and zero bytes": lambda: CSV.replace("\n", "\r") + "\0" * 99,
    "a stray quote": lambda: (
        "timestamp,power_w,note\n" + rows('{t},{w},"5 inch', range(30)) + rows("{t},{w},", range(30, 96))
    ),
    "a note over two lines": lambda: "timestamp,power_w,note\n" + rows('{t},{w},"wet,\nwindy"'),
    "a last line cut short": lambda: "power_w,timestamp\n" + rows("{w},{t}") + "7,2024-06",
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_container_is_told_from_its_bytes(tmp_path, name):
    assert kwh(read(tmp_path, CONTAINERS[name](), "nameless")) == pytest.approx(KWH)


@pytest.mark.parametrize(
    ("encoding", "header", "panel"),
    [
        ("cp1252", "Leistung (W)", "Süd"),
        ("cp850", "Leistung (W)", "Süd"),
        ("gb18030", "功率(W)", "屋顶"),
        ("cp1251", "Мощность (Вт)", "Крыша"),
    ],
)
def test_code_pages(tmp_path, encoding, header, panel):
    reading = read(tmp_path, f"time;panel;{header}\n2024-06-13 10:00;{panel};5\n".encode(encoding))
    assert reading.frame().select("panel", "value").rows() == [(panel, 5)]
    assert encoding in reading.notes[0]


def test_sheets_that_disagree_need_the_sheet_setting(tmp_path):
    book = workbook(East=SHEET, West=[SHEET[0], *((t, 2 * w) for t, w in SHEET[1:])])
    with pytest.raises(ReadError, match="--sheet East"):
        read(tmp_path, book)
    assert kwh(read(tmp_path, book, sheet="West")) == pytest.approx(2 * KWH)
    with pytest.raises(ReadError, match="no sheet 'North'"):
        read(tmp_path, book, sheet="North")


def test_an_ambiguous_member_refuses_its_archive_by_name(tmp_path):
    with pytest.raises(ReadError, match=r"data.csv, b.csv, line 1: column 'power' states no unit"):
        read(tmp_path, zipped({"a.csv": CSV, "b.csv": CSV.replace("power_w", "power")}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"timestamp,power_w\n", "no rows"),
        (b"<!DOCTYPE html><p>Please log in", "HTML"),
        (b"%PDF-1.7", "a PDF"),
        (bytes(range(256)) * 9, "not text"),
        (b'{"a": [1,\n', "line 2: it is not valid JSON"),
        (b"[]", "no records"),
        (b"[" * 100_000, "nested too deeply"),
        (gzip.compress(CSV.encode())[:-30], "cut short"),
        (zipped({"a.csv": CSV})[:-30], "cut short"),
        (parquet(FRAME)[:-30], "damaged"),
        (zipped({}), "empty"),
        (zipped({"a": zipped({"b": zipped({"c": zipped({"d": CSV})})})}), "too many"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(ReadError, match=f"^data.csv.*{cause}"):
        read(tmp_path, content)


def test_small_chunks_give_the_same_rows_as_one(tmp_path, monkeypatch):
    text = "time;panel;Power (W);Note\n" + rows('{t:%d/%m/%Y %H:%M};a;{w:,};"x\ny"\n{t:%d/%m/%Y %H:%M};b;{w:,};')
    whole = read(tmp_path, text).frame()
    monkeypatch.setattr(limits, "CHUNK_BYTES", 500)
    monkeypatch.setattr(limits, "CHUNK_CELLS", 60)
    reading = read(tmp_path, text)
    assert max(batch.height for batch in reading.batches()) <= 60
    assert reading.frame().equals(whole)
    assert whole["value"].sum() == 2 * sum(WATTS)


UNDER_A_CAP = """
import pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
from pvassets.config import SiteConfig
from pvassets.errors import ReadError
from pvassets.readers import read_file
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        read_file(path, SiteConfig("roof", "UTC"))
    except ReadError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_files_past_the_limits_are_refused_under_a_memory_cap(tmp_path):
    far = openpyxl.Workbook()
    far.active["A1"], far.active["XFD1048576"] = "timestamp", 1
    far.save(tmp_path / "far_cell.xlsx")
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"2024-06-13 10:00,1\n" * 2**19) * 2000)
    (tmp_path / "bomb.zip").write_bytes(zipped({"a.csv": bytes(80 * limits.MB)}))
    (tmp_path / "columns.csv").write_text("timestamp" + ",p" * 20_000 + "\n2024-06-13 10:00" + ",1" * 20_000 + "\n")
    (tmp_path / "line.csv").write_text("timestamp,power_w\n" + "9" * 3 * limits.MB)
    (tmp_path / "objects.json").write_text("[" + "{}," * 2_000_000 + "{}]")
    with (tmp_path / "size.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, tmp_path], capture_output=True, text=True, check=True)
    refused = {line.split(":")[0].split(",")[0] for line in done.stdout.splitlines() if "limit" in line}
    assert refused == {path.name for path in tmp_path.iterdir()}
