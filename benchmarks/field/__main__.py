"""Every real record through `pvassets run`, whole and cut off at each quarter's end, with a verdict on each row.

python -m benchmarks.field [RECORD or PART ...] [--in-memory] [--whole] [--list]

With no names it runs every record and then every part that plants changes. The verdicts are model-labelled.
"""

import argparse
import importlib
import importlib.util
import sys
from collections import Counter
from datetime import date

from benchmarks.field import runner
from benchmarks.field.truth import SENDS_SOMEBODY, Record

# Modules with RECORDS, and modules with main().
GROUPS = ("one_meter", "strings", "neighbours")
PARTS = (
    "planted_stops",
    "planted_limits",
    "planted_losses",
    "planted_work",
    "intervals",
    "reshaped",
    "string_variants",
)


def _module(name: str):
    path = f"{__package__}.{name}"
    return importlib.import_module(path) if importlib.util.find_spec(path) else None


def judge(record: Record, quick: bool, whole_only: bool) -> Counter:
    """Print the record's rows and known problems, and count them by verdict."""
    ends, tally = runner.last_days(record), Counter()
    scored = ends[-1:] if whole_only else ends
    checks = [(date.fromisoformat(known.cut) if known.cut else ends[-1], known) for known in record.known]
    for last_day in sorted({*scored, *(day for day, _ in checks if not whole_only)}):
        with runner.run(record, last_day, quick) as tables:
            tally["runs"] += 1
            # A cut that is there for a known problem would pad the share with rows chosen to be true.
            for row in tables["work_list"].iter_rows(named=True) if last_day in scored else ():
                verdict, why = record.verdict(row, last_day)
                tally[verdict if row["action"] in SENDS_SOMEBODY else "desk"] += 1
                where = " ".join(filter(None, (row["site"], row["panel"])))
                print(
                    f"{verdict:11} {where} to {last_day}: {row['action']} {row['problem']}. {row['evidence']} [{why}]"
                )
            for known in (known for day, known in checks if day == last_day):
                outcome = "found" if known.holds(tables) else "missed"
                tally[outcome] += 1
                print(f"{outcome:11} {record.name} to {last_day}: {known.claim}")
        sys.stdout.flush()
    return tally


def print_totals(tallies: dict[str, Counter]) -> None:
    total = sum(tallies.values(), Counter())
    print("\n| Record | Runs | True | False | Undecidable | Sends nobody | Known, and found |\n" + "|---" * 7 + "|")
    for name, tally in (tallies | {"all": total}).items():
        counts = " | ".join(str(tally[key]) for key in ("runs", "true", "false", "undecidable", "desk"))
        print(f"| {name} | {counts} | {tally['found']} of {tally['found'] + tally['missed']} |")
    if decidable := total["true"] + total["false"]:
        share = total["true"] / decidable
        print(f"\n{share:.1%} of the {decidable} decidable rows that send somebody out are true (model-labelled).")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="records, groups of records or parts")
    parser.add_argument("--in-memory", action="store_true", help="call the assets' functions, without Dagster")
    parser.add_argument("--whole", action="store_true", help="only whole records, and no cuts")
    parser.add_argument("--list", action="store_true", help="print the names and stop")
    args = parser.parse_args()
    records = [(group, record) for group in GROUPS for record in getattr(_module(group), "RECORDS", ())]
    names = [*GROUPS, *(record.name for _, record in records), *PARTS]
    if args.list:
        return print(*names, sep="\n")
    if unknown := [name for name in args.names if name not in names]:
        parser.error(f"{unknown[0]} is none of {', '.join(names)}")
    if not runner.FIELD.is_dir():
        parser.error(f"the records are not in {runner.FIELD}")
    wanted = set(args.names or names)
    chosen = [record for group, record in records if wanted & {group, record.name}]
    if chosen:
        print_totals({record.name: judge(record, args.in_memory, args.whole) for record in chosen})
    del sys.argv[1:]  # a part may parse arguments of its own
    for part in (*GROUPS, *PARTS):
        if part in wanted and hasattr(module := _module(part), "main"):
            print(f"\n## {part}\n")
            module.main()


if __name__ == "__main__":
    main()
