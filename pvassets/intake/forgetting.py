"""Taking back files, or versions of them."""

from fnmatch import fnmatchcase
from typing import NamedTuple

from pvassets.config import Fleet, Home
from pvassets.intake.inbox import Intake
from pvassets.intake.register import Register, Version
from pvassets.intake.survey import survey_folders
from pvassets.warehouse.files import Files


class Forgotten(NamedTuple):
    label: str
    version: Version
    earlier: bool


def _unwanted(register: Register, history: list[Version], last: bool) -> list[Version]:
    current = next((version for version in history if version.seen), history[-1])
    if last:
        return [current]
    in_inbox = current.file[0] and register.inbox_path(current.name).exists()
    return [version for version in history if not (in_inbox and version is current)]


def forget_files(home: Home, fleet: Fleet, patterns: list[str], last: bool = False) -> list[Forgotten]:
    """Drop the matching files' versions but the one in the inbox; with `last`, only the latest, from there too."""

    def matches(label: str) -> bool:
        return any(label == pattern or fnmatchcase(label, pattern) for pattern in patterns)

    forgotten = []
    with Files(home.warehouse).lock("inbox"):
        intake = Intake(home, fleet)
        # Which version is the earlier one depends on what the inbox holds now.
        surveys = survey_folders(home, fleet, intake.registers, None)
        for survey in surveys:
            survey.changed = {name: at for name, at in (survey.changed | survey.unsettled).items() if matches(name)}
            survey.gone, survey.stale = [], []
        intake.update(surveys)
        for register in list(intake.registers.values()):
            for file in sorted({v.file for v in register.versions.values() if matches(register.label(v))}):
                history = register.history(file)
                for version in _unwanted(register, history, last):
                    if last and version.seen:
                        register.inbox_path(version.name).unlink(missing_ok=True)
                    forgotten.append(Forgotten(register.label(version), version, version is not history[-1]))
                    intake.changing(register.folder).discard(version)
        intake.commit()
    return forgotten
