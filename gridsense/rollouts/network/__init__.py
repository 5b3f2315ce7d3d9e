"""One budget for the parts of one network.

Parts that share an upper grid are not independent. So every search, figure and floor is of the whole network, and
the parts decide only the visits, the order and the even spread.
"""
