"""Test a predicted error: by simulating noisy readings, or by replaying data that was held out."""
