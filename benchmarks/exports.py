"""Portals' and loggers' real exports, through `pvassets add` and `pvassets run`, against their known energies."""

import sys
import tempfile
from pathlib import Path

from pvassets.cli.text import table
from pvassets.config import Home
from pvassets_tests.fleets import cli, query
from pvassets_tests.readers.test_real_files import KNOWN_KWH
from pvassets_tests.shared_data import SHARED_DATA

_TOLERANCE = 0.01  # the known energies are plain sums of the readings, with no cleaning


def main() -> int:
    if not SHARED_DATA.is_dir():
        sys.exit(f"The real files in {SHARED_DATA} are absent.")
    with tempfile.TemporaryDirectory() as folder:
        home, known, statuses = Home(Path(folder).resolve()), {}, []
        for pattern, zone, settings, kwh in (case for case in KNOWN_KWH if case[0].startswith("exports/")):
            files = sorted(SHARED_DATA.glob(pattern))
            columns = [f"--column={header}={name}" for header, name in settings.get("columns", {}).items()]
            statuses.append(cli(home, "add", *files, "--site", files[0].stem, "--timezone", zone, *columns))
            known[files[0].stem] = kwh
        statuses.append(cli(home, "run"))
        found = dict(query(home, "SELECT site, sum(energy_kwh) FROM daily_energy GROUP BY site"))
    errors = {site: (found.get(site) or 0) / kwh - 1 for site, kwh in known.items()}
    rows = [[site, f"{known[site]:,}", f"{error:+.2%}"] for site, error in errors.items()]
    print(table(["export", "known kWh", "error"], rows, right=[False, True, True]))
    return int(any(statuses) or any(abs(error) > _TOLERANCE for error in errors.values()))


if __name__ == "__main__":
    sys.exit(main())
