"""Speed and peak memory, beside Solar Data Tools and against ourselves at other sizes. Run it on an idle machine."""

import argparse
import compileall
import json
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import daily, large_fleet, scaling, sites
from benchmarks.speed.measure import CHECKOUT, measure, pvassets, row


def against_the_peer(folder: Path, python: str, with_shade: bool) -> None:
    cases = {
        "system 50": sites.real_roof(),
        "simulated, 15 min": sites.roof(1096, 900),
        "simulated, 5 min": sites.roof(1096, 300),
    }
    peer_seconds = []
    for name, site in cases.items():
        colds = [pvassets("run", "--home", sites.home_with(folder / "site", {"roof": site}).path) for _ in range(3)]
        file, shade = folder / "site" / "inbox" / "roof" / "history.csv", with_shade and name == "system 50"
        library = measure(sys.executable, "-m", "benchmarks.speed.library", file, site[1])
        peer = measure(python, Path(__file__).with_name("peer.py"), file, site[1], shade)
        ours, theirs = (json.loads(cost.output.splitlines()[-1]) for cost in (library, peer))
        other, cold = f"peer: {theirs['site']:.1f} s, {peer.megabytes:,.0f} MB", statistics.median_low(colds)
        mine = f"{ours['site']:.2f} s, {library.megabytes:,.0f} MB"
        row(f"Matrix to soiling, {name}", mine, other, f"{theirs['site'] / ours['site']:.0f}x faster", "20x")
        if shade:
            result = f"{theirs['shade'] / ours['shade']:.0f}x faster"
            row(f"Shade, {name}", f"{ours['shade']:.2f} s", f"peer: {theirs['shade']:.0f} s", result, "100x")
        row(f"Cold run, {name}", cold, other, f"{theirs['site'] / cold.seconds:.1f}x faster", "2x")
        peer_seconds.append(theirs["site"])
    cost, quickest = pvassets("run", "--home", sites.panel_home(folder / "panels").path), min(peer_seconds)
    result = f"{cost.seconds / quickest:.2f}x the time"
    row("Cold run, 30 panels for a year at 5 min", cost, f"peer's quickest: {quickest:.1f} s", result, "1x, under 2 GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {
        "peer": lambda folder: against_the_peer(folder, args.peer_python, args.peer_shade),
        "cold": daily.cold_run,
        "daily": daily.fleets_day,
        "bookkeeping": lambda _: scaling.bookkeeping(),
        "new-day": scaling.new_day,
        "sites": lambda folder: large_fleet.many_sites(folder, args.sites),
        "sensor": scaling.sensor_tick,
        "big-file": scaling.big_file,
        "imports": scaling.light_commands,
    }
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has solar-data-tools")
    parser.add_argument("--peer-shade", action="store_true", help="also time the peer's shade, which takes minutes")
    parser.add_argument("--sites", type=int, nargs="+", default=large_fleet.SIZES, help="the fleets' sizes for `sites`")
    parser.add_argument("--folder", type=Path, help="keep the fleets here, and not in a temporary folder")
    args = parser.parse_args()
    compileall.compile_dir(CHECKOUT / "pvassets", quiet=1)
    print("| Work | pvassets | Against | Result | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in args.only:
            parts[name]((args.folder or Path(folder)).resolve())


if __name__ == "__main__":
    main()
