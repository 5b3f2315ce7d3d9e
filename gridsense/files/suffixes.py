"""The kinds of file that can be written."""

LAYOUT_SUFFIXES = (".json", ".csv", ".xlsx")
MAP_SUFFIXES = (".geojson",)
TABLE_SUFFIXES = (".csv", ".xlsx")
SERIES_SUFFIXES = (".parquet",)
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
REPORT_SUFFIXES = (".html", ".htm")

PLOT_KINDS = (
    "diagram",
    "profile",
    "change",
    "voltage",
    "loading",
    "curve",
    "errors",
    "budget",
    "back_test",
    "residuals",
)
ESTIMATE_TABLES = ("buses", "injections", "flows", "readings", "parameters")
TRACK_TABLES = ("estimates", "meters", "episodes", "parameters", "devices")
