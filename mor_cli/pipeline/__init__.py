"""The one driver: prepare, choose an order, reduce, judge. It asks neither which kind of model nor which method."""
