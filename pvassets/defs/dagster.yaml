# Dagster's settings for this fleet. pvassets writes this file once; it is yours to change.
telemetry:
  enabled: false
nux:
  enabled: false

# The stock SQLite storage, with batched writes. Without this block everything still works, more slowly.
event_log_storage:
  module: pvassets.defs.storage
  class: BatchedSqliteEventLogStorage
  config:
    base_dir: history/runs  # follows this folder

# The assets log through Dagster, so capturing their output would only cost time.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

concurrency:
  runs:
    max_concurrent_runs: 2

run_coordinator:
  module: dagster.core.run_coordinator
  class: QueuedRunCoordinator
  config:
    dequeue_interval_seconds: 1

retention:
  sensor:
    purge_after_days:
      skipped: 1
