"""One budget for many grids.

Separate grids are independent, so their errors add. Each gets a curve of its best error, and of its floor, at some
costs. A knapsack over the errors gives the plan, and one over the floors gives its proof. Only the points that the two
knapsacks use are then searched further.
"""
