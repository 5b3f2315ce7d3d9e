"""Time: errors that persist, meters that report again and again, and the linear model over a window of reports."""
