"""From a pair of Gramians to the values that rank the states, and the bases that balance them."""
