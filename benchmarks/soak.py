"""Kill `pvassets run` at many seeded moments, and check each time that the next run mends everything."""

import argparse
import contextlib
import io
import random
import tempfile
from pathlib import Path

from pvassets_tests.crashes import Scene


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = random.Random(args.seed)
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.redirect_stdout(io.StringIO()):
            scene = Scene(Path(folder))
        for number in range(args.kills):
            share, by_time = round(rng.uniform(0, 0.99), 5), number % 2
            print(f"{number + 1}: killed {share:.0%} through the run's {'time' if by_time else 'commits'}", flush=True)
            home = scene.killed_in_time(share) if by_time else scene.killed_at_rename(share)
            with contextlib.redirect_stdout(io.StringIO()):
                scene.check_recovery(home)
    print(f"All {args.kills} recovered.")


if __name__ == "__main__":
    main()
