"""The network with its power flow solved: an immutable `Grid`."""
