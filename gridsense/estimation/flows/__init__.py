"""Power flows on the estimator's own equations, in which impedances and taps may differ from the case's."""
