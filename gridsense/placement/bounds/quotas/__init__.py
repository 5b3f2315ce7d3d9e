"""Branch on how many meters are bought at each price, and then on how many of those each region gets."""
