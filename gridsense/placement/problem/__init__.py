"""What is to be chosen: the sites' statistics, the allowance, and what a further site would gain."""
