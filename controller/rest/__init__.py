"""The controller's HTTP face: the REST API, events, metrics and the dashboard's files."""
