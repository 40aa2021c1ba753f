"""What a finished stage makes due next."""

from pvassets import spans
from pvassets.planning.progress import Progress
from pvassets.spans import DAY, Span

# The costly models refit once this many days have changed since their last fit.
REFIT_AFTER_DAYS = 7
# A refit diagnoses the latest days again; all days, where this many or a quarter of the record have changed.
REDIAGNOSED_DAYS = 14
MUCH_HISTORY_DAYS = 60


def after_ingest(progress: Progress, ingested: list[Span], reached: list[Span]) -> None:
    """`reached` may add neighbours, as counters do; they are carried along, but bring no refit nearer."""
    if progress.span is None or not (days := spans.overlap(spans.hull([*ingested, *reached]), progress.span)):
        return
    new = [span for own in ingested if (span := spans.overlap(own, days))]
    progress.unfitted = spans.merged([*progress.unfitted, *new])
    unfitted, whole = sum(map(spans.length, progress.unfitted)), progress.span
    young = progress.fitted is None or (spans.length(progress.fitted) < REFIT_AFTER_DAYS and progress.fitted != whole)
    if young or unfitted >= max(REFIT_AFTER_DAYS, min(MUCH_HISTORY_DAYS, spans.length(whole) / 4)):
        progress.mark("refit", whole)
    else:
        progress.mark("refit" if unfitted >= REFIT_AFTER_DAYS else "models", days)


def after_refit(progress: Progress) -> list[Span]:
    """Note the fit, and return the days that it makes worth diagnosing again."""
    if progress.span is None:
        return []
    first, last = progress.span
    again = [*progress.unfitted, (max(first, last - DAY * (REDIAGNOSED_DAYS - 1)), last)]
    progress.fitted, progress.unfitted = progress.span, []
    return again


def after_models(progress: Progress, days: list[Span], context_days: int) -> None:
    if progress.span is None:
        return
    for first, last in days:
        if not progress.diagnoses:
            progress.mark("answers", (first, last))
        elif reached := spans.overlap((first, last + DAY * context_days), progress.span):
            progress.mark("diagnoses", reached)
