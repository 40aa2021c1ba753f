"""Which column is production, by its header and its values; and advice that holds when it is followed."""

import json
import re
import sqlite3
from contextlib import closing

import pytest

from pvassets_tests.readers.files import KWH, STAMPS, WATTS, kwh, offers, read, refusal, rows
from pvassets_tests.readers.test_containers import workbook, zipped


def first_offer(tmp_path, content, **keys):
    energy, flags = offers(refusal(tmp_path, content, **keys))[0]
    assert energy == pytest.approx(KWH, rel=0.01)
    return " ".join(flags)


def lines(line):
    """With `load`, a house's, and `bought`, what it takes from the grid."""
    loads = [300 + step * 37 % 200 + 900 * (step % 48 > 36) for step in range(96)]
    cells = zip(STAMPS, WATTS, loads, strict=True)
    return "".join(line.format(t=t, w=w, load=load, bought=max(load - w, 0)) + "\n" for t, w, load in cells)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("time,a,b,c\n" + lines("{t},{load},{bought},{w}"), "--column c=power_w"),
        ("time,Power (W),solar\n" + lines("{t},{load},{w}"), "--column solar=power_w"),
        ("time,Power (W),solar\n" + lines("{t},{bought},{w}"), "--column solar=power_w"),
        ("time,Gas (kWh),pv\n" + rows("{t},{other},{kw}"), "--column pv=power_kw"),
        ("time,Energy\n" + rows("{t},{total}"), "--column Energy=energy_total_kwh"),
        ("time,Yield\n" + rows("{t},{today}"), "--column Yield=energy_total_kwh"),
        ("time,x7\n" + rows("{t},{today}"), "--column x7=energy_total_kwh"),
        ("time,GHI,x7\n" + rows("{t},{kwh},{w}"), "--column x7=power_w"),
        ("time,DC_POWER,AC_POWER\n" + rows("{t},{w}.9,{w}"), "--column AC_POWER=power_w"),
        ("time,p1,p2,pump\n" + rows("{t},{half},{half},{other}"), "--column p1=power_w --column p2=power_w"),
        ("time,east p,west p\n" + rows("{t},{half},{half}"), "--column east p=power_w --column west p=power_w"),
        ("time,Barn (W),Sauna (W)\n" + lines("{t},{w},{load}"), "--column Barn (W)=power_w"),
        ("time,box,Pac\n" + rows("{t},l,{half}\n{t},r,{half}"), "--column box=panel --column Pac=power_w"),
        (
            "time,register,Energy (Wh)\n" + rows("{t},E1,{other}") + rows("{t},B1,{wh}"),
            "--column register=signal --column Energy (Wh)=value --column B1=energy_wh",
        ),
    ],
    ids=lambda value: value.partition("\n")[0],
)  # fmt: skip
def test_the_first_advice_reads_the_production(tmp_path, text, flags):
    assert first_offer(tmp_path, text) == flags


@pytest.mark.parametrize(
    "text",
    [
        "time,Energy (Wh)\n" + lines("{t},{load}"),
        "time,Energy (Wh)\n" + lines("{t},{bought}"),
        "time,Consumption (W),Grid import (W),Gas (kWh)\n" + lines("{t},{load},{bought},{load}"),
        "date,Consumption (kWh)\n" + "".join(f"2024-06-{day},{day % 7}\n" for day in range(10, 30)),
        "time,a,b\n" + lines("{t},{load},{bought}"),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_a_file_that_gives_no_production_says_so_and_advises_no_column(tmp_path, text):
    message = refusal(tmp_path, text)
    assert "It gives no production" in message
    assert "--column" not in message


def test_weather_alone_is_read_and_says_so(tmp_path):
    reading = read(tmp_path, "time,poa_wm2,Load (W)\n" + rows("{t},{kw},{other}"))
    assert reading.notes == ["It gives no production. Not read: 'Load (W)'."]


@pytest.mark.parametrize("label", ["type", "name", "Flow"])
def test_rows_of_consumption_are_never_added_to_those_of_generation(tmp_path, label):
    text = f"time,{label},Energy (Wh)\n" + rows("{t},Consumption,{other}\n{t},Generation,{wh}")
    assert kwh(read(tmp_path, text)) == pytest.approx(KWH)


def test_a_plain_column_is_kept_where_the_solar_one_agrees_or_the_clock_is_wrong(tmp_path):
    daily = "date,Energy (kWh),PV\n" + "".join(f"2024-06-{day},{day % 7},{day % 7 * 9}\n" for day in range(10, 30))
    assert read(tmp_path, daily).production[0].header == "Energy (kWh)"
    assert (
        kwh(read(tmp_path, "time,Power (W)\n" + rows("{t}Z,{w}"), timezone="Asia/Tokyo"), timezone="Asia/Tokyo")
        > 0.99 * KWH
    )


def test_one_message_settles_both_a_column_and_an_ambiguous_date(tmp_path):
    offered = offers(refusal(tmp_path, "time,Pac\n" + rows("03/04/2024 {t:%H:%M},{w}", range(48))))
    assert [flags[1] for _, flags in offered[:2]] == ["dmy", "mdy"]
    assert offered[0][1][2:] == ["--column", "Pac=power_w"]


def test_sheets_are_offered_by_their_names_and_values(tmp_path):
    def sheet(values):
        return [["time", "Energy (Wh)"], *zip(STAMPS, values, strict=True)]

    book = workbook(Export=sheet([w / 5 for w in WATTS]), Solar=sheet([w / 2 for w in WATTS]))
    assert [flags for _, flags in offers(refusal(tmp_path, book))] == [["--sheet", "Solar"]]


def test_an_archive_s_members_of_one_kind_are_chosen_together(tmp_path):
    files = {"gas_1.csv": rows("{t},{other}"), "config.json": "{", "notes.txt": "Exported today."}
    files |= {f"solar_{day}.csv": rows("{t},{w}", range(48 * day, 48 * day + 48)) for day in (0, 1)}
    assert first_offer(tmp_path, zipped(files)) == "--member solar_*.csv --column column2=power_w"


def test_a_database_s_table_and_device_are_chosen_and_no_view_is_run(tmp_path):
    with closing(sqlite3.connect(tmp_path / "made.db")) as database, database:
        database.executescript(
            """CREATE TABLE DeviceStatus(ID, Name, LastUpdate); CREATE TABLE Meter(DeviceRowID, Value, Price, Date);
            CREATE TABLE Temperature(DeviceRowID, Temperature, Date); CREATE TABLE "odd ""name" (a);
            INSERT INTO "odd ""name" VALUES (x'00');
            INSERT INTO DeviceStatus VALUES (1, 'Boiler', '2024-06-01 10:00:00'), (2, 'Roof', '2024-06-02 10:00:00');
            CREATE VIEW endless AS
            WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"""
        )
        for step, stamp in enumerate(map(str, STAMPS)):
            counts = [(1, 9000 + 40 * step + step % 3, stamp), (2, 5000 + sum(WATTS[:step]) // 2, stamp)]
            database.executemany("INSERT INTO Meter VALUES (?, ?, 0, ?)", counts)
            database.execute("INSERT INTO Temperature VALUES (3, ?, ?)", (step % 9, stamp))
    assert first_offer(tmp_path, (tmp_path / "made.db").read_bytes()) == (
        "--member Meter --column DeviceRowID=signal --column Value=value --column Roof=energy_total_wh"
    )


def test_a_mapped_field_of_an_inner_list_is_still_found(tmp_path):
    records = [
        {"time": str(t), "power": {"solar": w, "inputs": [{"device": n, "p": w / 2} for n in "ab"]}}
        for t, w in zip(STAMPS, WATTS, strict=True)
    ]
    assert kwh(read(tmp_path, json.dumps(records), columns={"p": "power_w"})) == pytest.approx(KWH)


@pytest.mark.parametrize(("volts", "signals"), [("231.{t.hour}", 1), ("{other}", 3)])
def test_a_plain_voltage_that_keeps_to_the_grid_s_is_not_read(tmp_path, volts, signals):
    text = "time,Power (W),Voltage (V),Current (A)\n" + rows("{t},{w}," + volts + ",{kw}")
    assert read(tmp_path, text).frame()["signal"].n_unique() == signals


@pytest.mark.parametrize("cell", ["On-grid", "{t:%p} grid"])
def test_a_remark_about_the_grid_names_no_flow(tmp_path, cell):
    assert kwh(read(tmp_path, "time,Remark,Power (W)\n" + rows("{t}," + cell + ",{w}"))) == pytest.approx(KWH)


def test_snow_with_no_unit_is_advised_as_snow(tmp_path):
    message = refusal(tmp_path, "date,SNOW\n" + "".join(f"2024-01-{day},{day % 7}\n" for day in range(10, 30)))
    assert re.findall(r"--column SNOW=(\w+)", message) == ["snow_depth_cm", "snow_depth_mm"]


def test_one_mapping_does_not_hit_a_database_s_minutes_and_its_days_alike(tmp_path):
    with closing(sqlite3.connect(tmp_path / "made.db")) as database, database:
        database.executescript("CREATE TABLE Meter(Value, Date); CREATE TABLE Days(Value, Date)")
        database.executemany("INSERT INTO Meter VALUES (?, ?)", zip(WATTS, map(str, STAMPS), strict=True))
        database.execute("INSERT INTO Days VALUES (31000, '2024-06-14')")
    packed = zipped({"backup.db": (tmp_path / "made.db").read_bytes()})
    offered = offers(refusal(tmp_path, packed, columns={"Value": "energy_wh"}))
    assert [flags for _, flags in offered] == [["--member", "Meter"], ["--member", "Days"]]
