import random

from pvassets.planning.records import Record, load_records, save_record
from pvassets_tests.fleets import make_home


def test_the_last_saved_records_load_though_crashes_leave_half_lines(tmp_path):
    home, records, rng = make_home(tmp_path), {}, random.Random(0)
    log = home.warehouse / "_state/fingerprints/a/_assets.jsonl"
    for number in range(400):
        name = rng.choice("abcde")
        records[name] = Record(rng.choice(["", f"print {number}"]), reason="line\nbreak " * rng.randrange(9))
        save_record(home, "a", records, name)
        if rng.random() < 0.2:
            log.write_text(log.read_text() + '\n{"a":{"fingerprint":"half"}'[: rng.randrange(27)])
        assert load_records(home, "a") == records
        assert log.stat().st_size < 13_000
