"""The same two days as grids, ranges, offsets, XML and script lines, and with torn rows."""

import json

import pytest

from pvassets_tests.readers.files import KWH, STAMPS, WATTS, kwh, offers, read, refusal, rows, total_kwh, utc

DAYS = {"2024-06-13": WATTS[:48], "2024-06-14": WATTS[48:]}
CLOCKS = [f"{t:%H:%M}" for t in STAMPS[:48]]


def joined(*cells):
    return ",".join(map(str, cells)) + "\n"


def days_down(labels, title="Power (W)\n"):
    return title + joined("Date", *labels, "Total") + "".join(joined(day, *w, sum(w)) for day, w in DAYS.items())


def ranged(line):
    ends = [*STAMPS[1:], STAMPS[0].replace(day=15)]
    return "Period;Power (W)\n" + "".join(
        f"{line.format(a=a, b=b)};{w}\n" for a, b, w in zip(STAMPS, ends, WATTS, strict=True)
    )


def sheet_row(*cells):
    return "<Row>" + "".join(f"<Cell><Data ss:Type='String'>{cell}</Data></Cell>" for cell in cells) + "</Row>"


START = "2024-06-13T00:00:00+02:00"
SHAPES = {
    "days by clock times": days_down(CLOCKS),
    "days by ends of intervals": days_down([*CLOCKS[1:], "0:00"]),
    "days by ranges": days_down([f"{a}-{b}" for a, b in zip(CLOCKS, [*CLOCKS[1:], "24:00"], strict=True)]),
    "serials by clock times": days_down(CLOCKS).replace("2024-06-13", "45456").replace("2024-06-14", "45457"),
    "offsets of text": json.dumps({"start": START, "power_w": {1800 * n: str(w) for n, w in enumerate(WATTS)}}),
    "days by periods": days_down(range(1, 49)),
    "days by times with units": days_down([f"{clock} (W)" for clock in CLOCKS], ""),
    "days and flows by times": joined("Type", "Date", *(f"{clock} [W]" for clock in CLOCKS))
    + "".join(joined("Consumption", day, *[500] * 48) + joined("Production", day, *w) for day, w in DAYS.items()),
    "times by days": joined("Power (W)", *DAYS) + "".join(map(joined, CLOCKS, *DAYS.values())) + joined("Total", 9, 9),
    "a dotted time": "Time;Power (W)\n" + rows("{t:%d.%m.%Y %H.%M};{w}"),
    "a dotted 12-hour time": "Time;Power (W)\n" + rows("{t:%m/%d/%Y %I.%M %p};{w}"),
    "a range of times": ranged("{a:%d.%m.%Y %H:%M}-{b:%H:%M}"),
    "a range of dotted times": ranged("{a:%d.%m.%Y %H.%M} - {b:%H.%M}"),
    "a range of stamps": ranged("{a:%b %d, %Y %I:%M %p} - {b:%b %d, %Y %I:%M %p}"),
    "an iso interval": ranged("{a:%Y-%m-%dT%H:%M:%S}+02:00/{b:%Y-%m-%dT%H:%M:%S}+02:00"),
    "offsets": json.dumps({"start": START, "unit": "W", "pv": {1800 * n: w for n, w in enumerate(WATTS)}}),
    "a list at a step": json.dumps({"start": START, "interval": 1800, "power_w": WATTS}),
    "watt-seconds": "time,Energy [Ws],WS\n"
    + "".join(f"{t},{w * 1800},3\n" for t, w in zip(STAMPS, WATTS, strict=True)),
    "xml attributes": "<log>" + rows('<r time="{t}" power_w="{w}"/>') + "</log>",
    "xml elements": '<?xml version="1.0" encoding="ISO-8859-1"?><n:log xmlns:n="n">'
    + rows('<n:r><time>{t}</time><power unit="W">{w}</power></n:r>')
    + "</n:log>",
    "xml spreadsheet": "<Workbook><Worksheet ss:Name='A'><Table>"
    + sheet_row("time", "power_w")
    + "".join(map(sheet_row, STAMPS, WATTS))
    + "</Table></Worksheet></Workbook>",
    "solar-log with a sensor and a meter": rows(
        'm[mi++]="{t:%d.%m.%y %H:%M:%S}|{w};{w};0;350;41|800;45;20;3|{other};9"', range(95, -1, -1)
    ),
    "czech": "Datum a čas;Spotřeba (kWh);Výroba (kWh)\n" + rows("{t};0.2;{kwh}"),
    "swedish": "Tidpunkt;Förbrukning (kWh);Producerad energi (kWh)\n" + rows("{t};0.2;{kwh}"),
    "hungarian": "Időpont;Fogyasztás (kW);Termelés (kW)\n" + rows("{t};0.2;{kw}"),
    "turkish": "Tarih;Tüketim (kW);Üretim Gücü (kW)\n" + rows("{t};0.2;{kw}"),
    "korean": "일시,소비 (kWh),발전량 (kWh)\n" + rows("{t},0.2,{kwh}"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shape_gives_the_known_energy_at_the_right_times(tmp_path, shape):
    reading = read(tmp_path, SHAPES[shape])
    assert kwh(reading) == pytest.approx(KWH, rel=1e-3)
    assert (utc(reading)[0], utc(reading)[-1]) == ("2024-06-12 22:00:00", "2024-06-14 21:30:00")


def test_a_grid_of_customers_and_registers_is_advised_to_its_generation(tmp_path):
    text = joined("Customer", "Category", "date", *CLOCKS[1:], "0:00")
    for customer in (1, 2):
        for day, watts in DAYS.items():
            text += joined(customer, "GC", day, *(0.2 + n % 5 / 10 for n in range(48)))
            text += joined(customer, "GG", day, *(w / 4000 for w in watts))
    found = {" ".join(flags): energy for energy, flags in offers(refusal(tmp_path, text))}
    assert found["--column Category=signal --column value=value --column GG=energy_kwh"] == pytest.approx(KWH, abs=0.01)
    assert all("GG=" in flags for flags in found)


def test_numbered_panels_of_daily_energy_are_no_hours(tmp_path):
    text = joined("date", *range(1, 25)) + "".join(joined(day, *[1] * 24) for day in DAYS)
    assert read(tmp_path, text, columns={"?": "energy_kwh", "??": "energy_kwh"}).frame()["panel"].n_unique() == 24


def test_flows_by_dates_give_the_production_alone(tmp_path):
    text = joined("", *DAYS) + joined("Production (kWh)", 20, 30) + joined("Consumption (kWh)", 7, 8)
    assert total_kwh(read(tmp_path, text)) == pytest.approx(50)


def test_times_without_a_date_take_the_name_s_and_not_the_day_of_the_export(tmp_path):
    text = 'sep=;\n"Local export date";"07/25/2024"\n"Time period";"Power [W]"\n' + rows(
        '"{t:%I.%M %p}";"{w:,}"', range(1, 49)
    )
    reading = read(tmp_path, text, "Energy_and_power_Day_2024-06-13.csv")
    assert (utc(reading)[0], kwh(reading)) == ("2024-06-12 22:30:00", pytest.approx(KWH / 2))


@pytest.mark.parametrize(
    "declaration",
    ['<!ENTITY a "aaaa">', '<!ENTITY a SYSTEM "other.xml">', '<!ENTITY % a "b">', '<!ATTLIST r b CDATA "c">'],
)
def test_no_xml_entity_is_expanded(tmp_path, declaration):
    text = f'<!DOCTYPE log [{declaration}]><log><r time="2024-06-13 10:00" power_w="1">&a;</r></log>'
    assert "never expanded" in refusal(tmp_path, text)


def test_xml_keeps_the_limit_of_nesting(tmp_path):
    assert "100 levels, the limit" in refusal(tmp_path, "<a>" * 101 + "</a>" * 101)


@pytest.mark.parametrize(
    ("line", "torn"),
    [
        ("{t},{w},230", "2024-06-13 12:00:00,38"),
        ("{t},{w},230", "2024-06-13 12:0"),
        ("{t},{w},230", "2024-06-13 12:00:00,38,2,3870,230"),
        ("{t},{w},230", "2024-06-13 122024-06-13 12:05:00,3870,230"),
        ('{{"time": "{t}", "power_w": {w}}}', '{"time": "2024-06-13 12:00:00", "pow'),
        ('m[mi++]="{t:%d.%m.%y %H:%M:%S}|{w};{w};0;350"', 'm[mi++]="13.06.24 12:00:00|38'),
    ],
)
def test_a_torn_row_costs_that_row_and_is_counted(tmp_path, line, torn):
    header = "time,power_w,hz\n" * line.startswith("{t}")
    reading = read(tmp_path, header + rows(line, range(24)) + torn + "\n" + rows(line, range(25, 48)))
    assert reading.torn_rows == 1
    assert reading.frame().filter(signal="power_w")["value"].sum() == sum(WATTS[:48]) - WATTS[24]


def test_rows_that_omit_their_trailing_blanks_are_not_torn(tmp_path):
    lines = rows("{t},{w}").splitlines()
    reading = read(
        tmp_path, "time,power_w,note\n" + "".join(f"{line}{',wet' * (n % 3 > 0)}\n" for n, line in enumerate(lines))
    )
    assert (reading.torn_rows, kwh(reading)) == (0, pytest.approx(KWH))


def test_a_garbled_extra_column_does_not_refuse_the_production(tmp_path):
    assert kwh(read(tmp_path, "time,Power (W),GHI (W/m2)\n" + rows("{t},{w},1.2.3"))) == pytest.approx(KWH)
