"""The Kalman filter: errors that persist, meters that report repeatedly, and the model over a window of reports."""
