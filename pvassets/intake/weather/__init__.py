"""Daily weather from a public service, cached and shared between nearby sites."""
