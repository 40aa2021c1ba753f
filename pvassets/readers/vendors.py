"""What is known of particular vendors' files, as data."""

# Vendors' field names that words do not explain, as the header that they stand for.
ALIASES = {
    "meteringtotwhout": "Total yield (Wh)",
    "meteringdywhout": "Daily yield (Wh)",
    "gridmstotw": "AC power (W)",
    "dcmswatt": "DC power (W)",
    "dcmsvol": "DC voltage (V)",
    "dcmsamp": "DC current (A)",
    "lastreportwatts": "AC power (W)",
    "enwh": "Interval production (Wh)",
    "whdel": "Interval production (Wh)",
    "powr": "AC power (W)",
    "energyrealwacsumproduced": "Interval production (Wh)",
    "energyrealwacplusabsolute": "Grid import (Wh)",
    "energyrealwacminusabsolute": "Grid export (Wh)",
    "wnow": "AC power (W)",
    "powerrealpacsum": "AC power (W)",
}

# In a database: a column of ids, and the table, key and column that may give their names.
NAME_TABLES = {
    "DeviceRowID": (("DeviceStatus", "ID", "Name"),),  # Domoticz
    "metadata_id": (("statistics_meta", "id", "statistic_id"),),  # Home Assistant
}

# Solar-Log: the arrays that its lines fill, and the fields of a device's block. {string} repeats a field.
SOLARLOG_MINUTES, SOLARLOG_DAYS = "m", "da"
SOLARLOG_INVERTER_FIELDS = (
    "{device} AC power (W)",
    "{device}{string} DC power (W)",
    "{device} daily yield (Wh)",
    "{device}{string} DC voltage (V)",
)
SOLARLOG_DAY_FIELDS = ("{device} daily yield (Wh)", "{device} peak power (W)")
SOLARLOG_SENSOR_FIELDS = ("Irradiance (W/m2)", "Module temperature (°C)", "Air temperature (°C)")
# A meter measures production if it is alone. Beside inverters it may measure anything.
SOLARLOG_METER_FIELDS = {
    False: ("{device} AC power (W)", "{device} daily yield (Wh)"),
    True: ("{device} meter power (W)", "{device} meter energy (Wh)"),
}
