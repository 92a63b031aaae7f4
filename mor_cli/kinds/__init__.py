"""Each kind of model's own preparation, judge and plans, behind the one interface that the driver knows."""
