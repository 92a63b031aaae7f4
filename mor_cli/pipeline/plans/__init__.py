"""A method and a goal on a split model: the orders that they offer, and the result at each."""
