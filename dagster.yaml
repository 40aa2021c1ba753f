# For `dagster dev` in this checkout, when DAGSTER_HOME is not set. A fleet's home has settings of its own.
telemetry:
  enabled: false
nux:
  enabled: false
