"""Split, balance, choose the order, reduce, rejoin, verify."""
