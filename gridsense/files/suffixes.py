"""The kinds of file that can be written."""

LAYOUT_SUFFIXES = (".json", ".csv", ".xlsx")
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
REPORT_SUFFIXES = (".html", ".htm")
