"""The kinds of file that can be written."""

LAYOUT_SUFFIXES = (".json", ".csv", ".xlsx")
TABLE_SUFFIXES = (".csv", ".xlsx")
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
REPORT_SUFFIXES = (".html", ".htm")

ESTIMATE_TABLES = ("buses", "injections", "flows", "readings", "parameters")
