"""The automation condition under which a user's asset follows ours."""

import dagster as dg


def on_parent_updated() -> dg.AutomationCondition:
    """Materialise a partition whenever a partition that it reads has been, however old its day.

    `eager()` would not: it looks only at the latest day, which here is tomorrow, and waits for every missing parent,
    though days without data never get one.
    """
    when = dg.AutomationCondition
    updated = when.any_deps_updated().since(when.newly_requested() | when.newly_updated())
    return (updated & ~when.any_deps_in_progress() & ~when.in_progress()).with_label("on_parent_updated")
