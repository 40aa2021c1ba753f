"""What a file may cost. Past these it is refused at once; docs/formats.md lists them."""

from datetime import date

READER_VERSION = 2  # rises whenever a file may give other rows than before, so that stored files are read again

MB = 2**20
FILE_BYTES = 8192 * MB  # packed or unpacked
PACKING_RATIO = 200  # from 64 MB up; deflate reaches 1000 on one repeated byte, and 5 to 50 on telemetry
WORKBOOK_BYTES = 600 * MB  # unpacked
WORKBOOK_CELLS = 10_000_000  # in one sheet, which is loaded whole
JSON_BYTES = 100 * MB  # JSON Lines is read as a stream, and has no limit of its own
JSON_OBJECTS = 1_500_000
XML_DEPTH = 100  # XML also has JSON's limits
LINE_BYTES = MB
COLUMNS = 5000
LONG_NAMES = 20_000
ARCHIVE_MEMBERS = 100_000
NESTED_ARCHIVES = 2
READINGS = 500_000_000

FIRST_DAY = date(1990, 1, 1)
DAYS_AHEAD = 731
BAD_SHARE = 0.01  # of stamps or numbers: fewer are set aside with a note, and more refuse the file
FEW_BAD = 3  # are set aside in a small file too, while five times as many are good
TORN_SHARE = 0.05  # of rows: if more are too long or too short, that is the file's layout and no damage

GLANCE_READINGS = 400_000  # after which trying out a piece of advice stops
HEAD_ROWS = 300
CHUNK_BYTES = 8 * MB
CHUNK_CELLS = 1_000_000


def most_bad(good: int, share: float = BAD_SHARE) -> float:
    """How many damaged rows or cells may be set aside beside so many good ones."""
    return max(share * good, min(FEW_BAD, good // 5))
