"""The same two days in the layouts of many portals and loggers. None needs a mapping; each gives the same energy."""

import json

import pytest

from pvassets_tests.readers.files import KWH, STAMPS, WATTS, german, kwh, read, rows

ISO = "{t:%Y-%m-%d %H:%M:%S}"
DOTTED = "{t:%d~%m~%Y %H:%M}"

LAYOUTS = {
    "fronius balance": "Date and time,Consumed directly,Consumption,Energy from battery,Energy from grid,"
    "Energy to battery,Energy to grid,PV production\n[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh],[Wh],[Wh],[Wh]\n"
    + rows("{t:%d.%m.%Y %H:%M},{other},{other},0,{other},0,{other},{wh}"),
    "fronius inverters": "Datum und Uhrzeit,Energie Pro Wechselrichter | Symo 12.5-3-M (2),"
    "Energie Pro Wechselrichter | Symo 17.5-3-M (1),Energie Pro Wechselrichter pro kWp | Symo 12.5-3-M (2),"
    "Gesamtanlage\n"
    "[dd.MM.yyyy HH:mm],[Wh],[Wh],[kWh/kWp],[Wh]\n" + rows("{t:%d.%m.%Y %H:%M},{wh},0,{kw},{wh}"),
    "fronius german": "Datum und Uhrzeit;Gesamt Erzeugung;Gesamt Verbrauch;Eigenverbrauch;"
    "Energie ins Netz eingespeist;"
    "Energie vom Netz bezogen\n[dd.MM.yyyy HH:mm];[Wh];[Wh];[Wh];[Wh];[Wh]\n"
    + german(rows(DOTTED + ";{wh};{other};1;2;3")),
    "growatt": "Serial number,Time,Status,Vpv1(V),Ipv1(A),Ppv1(W),Vpv2(V),Ipv2(A),Ppv2(W),Ppv(W),VacR(V),"
    "Fac(Hz),Pac(W),"
    "PacR(W),PacS(W),Temperature(℃),Eac_today(kWh),Eac_total(kWh),T_total(H),Epv1_today(kWh),Epv_total(kWh),"
    "Rac(Var)\n"
    + rows(
        "AB12,"
        + ISO
        + ",Normal,300,2,{other},300,2,{other},{other},230,50,{w},{half},{half},40,{today},{total},9,1,2,0",
        range(95, -1, -1),
    ),
    "goodwe": "Historical data\nPlant: Home\n\nTime,Working Mode,V MPPT 1(V),I MPPT 1(A),Ua(V),I AC 1(A),"
    "F AC 1(Hz),Power(W),"
    "Temperature(℃),Daily Generation(kWh),Total Generation(kWh),H Total(h),RSSI(%),PF\n"
    + rows("{t:%m.%d.%Y %H:%M:%S},Normal,300,2,230,3,50,{w},40,{today},{total},900,80,1"),
    "goodwe hybrid": "Time,PV(W),SOC(%),Battery(W),Meter(W),Load(W)\n"
    + rows("{t:%d.%m.%Y %H:%M:%S},{w},50,{other},-{other},{other}"),
    "solis": "Number,Time,Working State,DC Voltage PV1(V),DC Power PV1(W),Total DC Input Power(W),"
    "Total Inverter Power(W),"
    "Today Yield(kWh),Monthly Yield(kWh),Total Yield(kWh),Grid Total Active Power(W)\n"
    + rows("1,{t:%d/%m/%Y %H:%M:%S} (UTC+02:00),Online,300,{other},{other},{w},{today},5,{total},{other}"),
    "tesla": "Date time,Home (kW),Powerwall (kW),Solar (kW),Grid (kW),Energy Remaining (%)\n"
    + rows("{t:%Y-%m-%dT%H:%M:%S}+02:00,0.4,-1.2,{kw},0.1,55"),
    "tesla energy": "Date time,Home (kWh),Vehicle (kWh),From Powerwall (kWh),Solar Energy (kWh),From Grid (kWh),"
    "To Grid (kWh)\n" + rows("{t:%Y-%m-%dT%H:%M:%S}.000+02:00,0.4,0,1.2,{kwh},0.1,0.5"),
    "sungrow": "Zeit,PV-Ertrag(W),Netz(W),Batterie(W),Gesamtverbrauch(W),Batterieladung(%)\n"
    + rows(ISO + ",{w},63,-2631,{other},5"),
    "senec": "Uhrzeit;Netzbezug [kW];Netzeinspeisung [kW];Stromverbrauch [kW];Akkubeladung [kW];Akkuentnahme [kW];"
    "Stromerzeugung [kW];Akku Spannung [V];Akku Stromstärke [A]\n"
    + german(rows(DOTTED + ":00;1.5;0;2;0.3;0.2;{kw};52;-10")),
    "pvoutput": "Date\tTime\tEnergy\tEfficiency\tPower\tAverage\tNormalised\tTemperature\tVoltage\tEnergy Used\t"
    "Power Used\n"
    + rows(
        "{t:%d/%m/%y}\t{t:%I:%M%p}\t{today:.3f}kWh\t1.2kWh/kW\t{w:,}W\t{other}W\t0.1kW/kW\t21C\t240.1V\t3kWh\t{other}W",
        range(95, -1, -1),
    ),
    "pvdaq": "measured_on,inv_01_ac_power_kw_inv_149583,inv_02_ac_power_kw_inv_149588,inv_01_dc_power_kw_inv_149581\n"
    + rows(ISO + ",{kwh},{kwh},{other}"),
    "sunny portal": " ;Dach / Gesamtertrag / Zähleränderung [kWh];"
    "Dach / Spezifischer Anlagenertrag / Mittelwerte [kWh/kWp]\n" + german(rows(DOTTED + ";{kwh};0.4")),
    "sunny portal power": " ;My roof / Power / Mean values  [kW]\n" + rows('="{t:%m/%d/%Y %I:%M %p}";{kw}'),
    "sunny portal balance": " ;Direct consumption / Mean values [W];Grid feed-in / Mean values [W];"
    "PV power generation / Mean values [W];"
    "Limiting of the active power feed-in / Mean values [W]\n" + rows(ISO + ";{other};{other};{w:,};0"),
    "sunny explorer": "sep=;\n"
    "Version CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint comma|Precision 3\n\n"
    ";SN: 21;SN: 21;SN: 22;SN: 22\n;SB 3000;SB 3000;SB 3000;SB 3000\n;21;21;22;22\n;Gesamtertrag;Leistung;"
    "Gesamtertrag;Leistung\n"
    ";Counter;Analog;Counter;Analog\ndd.MM.yyyy HH:mm:ss;kWh;kW;kWh;kW\n"
    + german(rows(DOTTED + ":00;1000;{kwh};1000;{kwh}")),
    "solaredge": "Time,Energie (Wh),ZählerBezugs-Zähler E (Wh),ZählerEinspeise-Zähler E (Wh)\n"
    + rows('{t:%d.%m.%Y %H:%M},"{wh}","{other}","3"'),
    "solaredge system": "Time,System Production (W),Consumption (W),Self Consumption (W),Export (W)\n"
    + rows('{t:%m/%d/%Y %H:%M},"{w}",{other},1,2'),
    "solaredge modules": "Time,P1.1.1 (W),P1.1.2 (W)\n" + rows("{t:%m/%d/%Y %H:%M},{half},{half}"),
    "victron": "\ntimestamp,Solar Yield (delta),Grid to battery,Grid to consumers,PV to battery,PV to grid,"
    "PV to consumers,Gas\n"
    "Europe/Berlin (+02:00),kWh,kWh,kWh,kWh,kWh,kWh,m3\n" + rows(ISO + ",{kwh},,0.1,{kwh},,,"),
    "victron parts": "timestamp,Grid to consumers,PV to battery,PV to grid,PV to consumers\n"
    "Europe/Berlin (+02:00),Wh,W,W,W\n" + rows(ISO + ",{other},{half},,{half}"),
    "apsystems": "Date,Time,409000012345-1 Power (W),409000012345-2 Power (W)\n"
    + rows("{t:%Y-%m-%d},{t:%H:%M},{half},{half}"),
    "tigo": "Datetime,A1 Pin (W),A1 Vin (V),A2 Pin (W),A2 Vin (V)\n"
    + rows("{t:%Y/%m/%d %H:%M:%S}.000,{half},31,{half},32"),
    "enphase metered": "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
    "Imported from Grid (Wh),Stored in batteries (Wh)\n"
    + rows(ISO + " +0200,{wh},{other},1,2,3")
    + 'Total,"99,999",1,2,3,4\n',
    "huawei plant": "Plant Report\nStatistical Period,Global Irradiation (kWh/㎡),Average Temperature (°C),"
    "Theoretical Yield (kWh),PV Yield (kWh),"
    "Inverter Yield (kWh),Export (kWh),Import (kWh),Revenue (€)\n" + rows(ISO + " DST,0.2,20,9,{kwh},{kwh},1,2,3"),
    "solax": "Update time,Daily PV Yield(kWh),Daily inverter output (kWh),Daily exported energy(kWh),"
    "Total PV Power (W),Export power (W)\n" + rows(ISO + ",{today},{today},1,{w},{other}"),
    "three phases": "time,Power L1 (W),Power L2 (W),Power L3 (W)\n" + rows(ISO + ",{half},{half},0"),
    "phases and total": "time,Power L1 (W),Power L2 (W),Total power (W)\n" + rows(ISO + ",{half},{half},{w}"),
    "two roofs": "time,East roof (W),West roof (W),Heat pump (W)\n" + rows(ISO + ",{half},{half},{other}"),
    "dutch": "Datum;Tijd;Opgewekt (kWh);Verbruik (kWh);Teruglevering (kWh)\n"
    + german(rows("{t:%d-%m-%Y};{t:%H:%M};{kwh};0.3;0.1")),
    "dutch meter": "Tijdstip;Meterstand zonnepanelen (kWh)\n" + german(rows("{t:%d-%m-%Y %H:%M};{total:.4f}")),
    "french": "Horodatage;Puissance consommée (W);Puissance produite (W);Puissance injectée (W)\n"
    + rows("{t:%d/%m/%Y %Hh%M};{other};{w};4"),
    "spanish": "Fecha;Hora;Energía consumida (kWh);Energía generada (kWh);Energía vertida a la red (kWh)\n"
    + german(rows("{t:%d/%m/%Y};{t:%H:%M};0.2;{kwh};0.1")),
    "italian": "Data e ora;Potenza prelevata (kW);Potenza prodotta (kW);Autoconsumo (kW)\n"
    + german(rows("{t:%d/%m/%Y %H~%M};0.2;{kw};0.1")),
    "portuguese": "Data/Hora;Consumo (kW);Potência ativa (kW);Geração diária (kWh)\n"
    + german(rows("{t:%d/%m/%Y %H:%M};0.2;{kw};{today}")),
    "polish": "Czas;Zużycie [kWh];Produkcja [kWh]\n" + german(rows(ISO + ";0.2;{kwh}")),
    "chinese": "时间,用电功率(kW),发电功率(kW),当日发电量(kWh)\n" + rows("{t:%Y年%m月%d日 %H:%M},0.2,{kw},{today}"),
    "merged header": "Time,Consumption,,Production,\n,Power,Energy,Power,Energy\n,W,Wh,W,Wh\n"
    + rows(ISO + ",{other},{other},{w},{wh}"),
    "units under groups": "Time,Consumption,,Production,\n,W,Wh,W,Wh\n" + rows(ISO + ",{other},{other},{w},{wh}"),
    "counter without a word": "time,Energy (kWh)\n" + rows(ISO + ",{total}"),
    "daily counter alone": "time,E-Today (kWh)\n" + rows(ISO + ",{today}"),
    "daily counter without a word": "time,Yield (kWh)\n" + rows(ISO + ",{today}"),
    "total that is no counter": "time,Total production (kWh)\n" + rows(ISO + ",{kwh}"),
    "negative production": "time,Solar (W),Grid (W)\n" + rows(ISO + ",-{w},{other}"),
    "date in parts": "Year,Month,Day,Hour,Minute,AC System Output (W)\n"
    + rows("{t.year},{t.month},{t.day},{t.hour},{t.minute},{w}"),
    "packed date and time": "date,time,pac_w\n" + rows("{t:%Y%m%d},{t:%H%M},{w}"),
    "from and to": "Start,End,Production (Wh)\n" + rows(ISO + "," + ISO + ",{wh}"),
    "long with units": "time,parameter,value,unit\n"
    + rows(ISO + ",AC power,{kw},kW\n" + ISO + ",Grid power,{other},W\n" + ISO + ",Status,OK,"),
    "influx": "#group,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,double,string\n,result,"
    "table,_time,_value,_field\n" + rows(",_result,0,{t:%Y-%m-%dT%H:%M:%S}+02:00,{w},pv_power_w"),
    "grafana": '"Time","Solar power"\n' + rows(ISO + ",{kw} kW", range(48)) + rows(ISO + ",{w} W", range(48, 96)),
    "aligned with spaces": "date        time     power_w\n" + rows("{t:%Y-%m-%d}  {t:%H:%M}  {w:8}"),
    "single spaces": "timestamp power_w\n" + rows(ISO + " {w}"),
    "pandas index": ",timestamp,power_kw\n" + rows("{other}," + ISO + ",{kw}"),
    "forecast beside": "time,Forecast PV power (kW),Actual PV power (kW),Peak power (kW)\n" + rows(ISO + ",9,{kw},8"),
    "appliances beside": "time,Dishwasher (W),Power (W)\n" + rows(ISO + ",{other},{w}"),
    "repeated header": "time,Power (W)\n"
    + rows(ISO + ",{w}", range(48))
    + ",\n\ntime,Power (W)\n"
    + rows(ISO + ",{w}", range(48, 96)),
    "strings and their inverter": "time,INV1 CB1 Power (W),INV1 CB2 Power (W),INV1 Power (W)\n"
    + rows(ISO + ",{half},{half},{w}"),
    "strings and a battery": "time,PV1 Power (W),PV2 Power (W),Battery Power (W),Inverter Power (W)\n"
    + rows(ISO + ",{half},{half},1,{other}"),
    "two tariffs": "time,Production T1 (kWh),Production T2 (kWh)\n" + rows(ISO + ",{total},55"),
    "subtotals": "time,Energy (kWh)\n" + rows(ISO + ",{kwh}") + "2024-06-14,28\nTotal 2024-06-14,56\n,56\n",
    "pvdaq meter": ",ac_power_kw_1137,inv2_ac_power_w__1047,inv2_dc_power__1135\n" + rows(ISO + ",{kw},{half},{other}"),
    "summary above": "Plant,Roof\nExported,2024-07-01 10:00\nTotal yield (kWh),56\nPeak power (kW),4\n\nTime,"
    "Power (W)\n" + rows(ISO + ",{w}"),
}


def _series(key, value, scale=1):
    return [{key: f"{t:%Y-%m-%d %H:%M:%S}", value: w * scale} for t, w in zip(STAMPS, WATTS, strict=True)]


EPOCHS = [1718229600 + 1800 * step for step in range(96)]
DOCUMENTS = {
    "solaredge power": {"power": {"timeUnit": "QUARTER_OF_AN_HOUR", "unit": "W", "values": _series("date", "value")}},
    "solaredge meters": {
        "powerDetails": {
            "unit": "kW",
            "meters": [
                {"type": "Consumption", "values": _series("date", "value", 0.005)},
                {"type": "Production", "values": _series("date", "value", 0.001)},
                {"type": "FeedIn", "values": _series("date", "value", 0.0002)},
            ],
        }
    },
    "enphase intervals": {
        "system_id": 66,
        "intervals": [
            {"end_at": t + 1800, "devices_reporting": 9, "powr": w, "enwh": w / 2}
            for t, w in zip(EPOCHS, WATTS, strict=True)
        ],
    },
    "columns": {"time": EPOCHS, "power_w": WATTS},
    "pandas columns": {"power_w": {str(t * 1000): w for t, w in zip(EPOCHS, WATTS, strict=True)}},
    "pandas split": {"columns": ["power_w"], "index": [t * 1000 for t in EPOCHS], "data": [[w] for w in WATTS]},
    "pandas index": {f"{t:%Y-%m-%dT%H:%M}": {"power_w": w} for t, w in zip(STAMPS, WATTS, strict=True)},
    "pairs": {"unit": "W", "pv": [[t, w] for t, w in zip(EPOCHS, WATTS, strict=True)]},
    "by serial": {"inverters": {"A1": _series("time", "power_w", 0.5), "B2": _series("time", "power_w", 0.5)}},
    "by flow": {"unit": "W", "consumption": _series("time", "value", 3), "production": _series("time", "value")},
    "nested fields": [{"at": r["t"], "solar": {"power_w": r["w"]}, "grid": {"power_w": 5}} for r in _series("t", "w")],
    "home assistant": [
        [
            {
                "entity_id": "sensor.solar_power",
                "state": str(r["w"]),
                "last_changed": r["t"],
                "attributes": {"unit_of_measurement": "W"},
            }
            for r in _series("t", "w")
        ]
    ],
}


@pytest.mark.parametrize("layout", [*LAYOUTS, *(f"{name}.json" for name in DOCUMENTS)])
def test_layout_gives_the_known_energy(tmp_path, layout):
    reading = read(tmp_path, LAYOUTS.get(layout) or json.dumps(DOCUMENTS[layout.removesuffix(".json")]))
    frame = reading.frame()
    assert kwh(reading) == pytest.approx(KWH, rel=1e-4)
    assert (str(frame["ts"].min()), frame["ts"].n_unique()) == ("2024-06-12 22:00:00+00:00", 96)
