"""Each kind of model as the judge sees it: its stored response, and what a decomposition forecasts of that."""
