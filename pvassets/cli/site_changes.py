"""What `site rename`, `site remove` and `verify` share: dropping the records of work done."""

import shutil
import sys

from pvassets.config import Home


def forget_work(home: Home, site: str) -> None:
    """Make all of a site's work due again."""
    shutil.rmtree(home.warehouse / "_state" / "fingerprints" / site, ignore_errors=True)


def forget_site(home: Home, site: str) -> None:
    forget_work(home, site)
    if home.dagster.is_dir():
        from pvassets.defs.partitions import drop_site_partition

        drop_site_partition(home, site)


def finish(home: Home) -> None:
    from pvassets.intake.site_life import finish_change

    if change := finish_change(home, forget_site):
        old, new = change
        print(
            f"Finished {f'renaming {old} to {new}' if new else f'removing {old}'}, which was cut short.",
            file=sys.stderr,
        )
