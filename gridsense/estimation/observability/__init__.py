"""Whether the measurements determine the state, and what to do where they do not."""
