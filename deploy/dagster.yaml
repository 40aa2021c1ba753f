# Dagster's settings for a fleet on several machines. Copy this file to dagster/dagster.yaml in the fleet's home,
# before the services start. docs/deployment.md says how each service starts.
telemetry:
  enabled: false
nux:
  enabled: false

storage:
  postgres:
    # Write postgresql+psycopg2://... in full: plain postgresql:// makes SQLAlchemy 2.1 look for psycopg 3.
    postgres_url:
      env: PVASSETS_POSTGRES_URL

run_launcher:
  module: dagster_celery.launcher
  class: CeleryRunLauncher
  config:
    broker:
      env: CELERY_BROKER_URL
    backend:
      env: CELERY_RESULT_BACKEND

concurrency:
  runs:
    # The sum of the workers' --concurrency. A run that waits five minutes for a worker counts as failed.
    max_concurrent_runs: 2

run_coordinator:
  module: dagster.core.run_coordinator
  class: QueuedRunCoordinator
  config:
    dequeue_interval_seconds: 1

compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

retention:
  sensor:
    purge_after_days:
      skipped: 1
