"""Read a case, solve its power flow, and give an immutable `Grid`."""
