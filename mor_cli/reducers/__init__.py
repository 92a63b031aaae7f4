"""One folder for each kind of model. contract.py says what a kind provides."""
