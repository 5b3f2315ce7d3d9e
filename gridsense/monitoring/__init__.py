"""After the meters are in: estimate the grid at every time, find faulty meters, and learn what the case has wrong.

`diagnosis.py` works on a linear model that is free to mend itself, so that it blames no meter for the case's errors.
`estimates.py` then runs the estimator as the options describe it, on the readings that are left.
"""
