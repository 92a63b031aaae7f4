"""The one maker of claims: two Transfers and a question give a certificate. It knows nothing of how either was made.

Start at `base.py`. A decomposition forecasts each error and so says where to look, and `confirm.py` solves the stored
models there. `peak.py` and `survey.py` choose those places for the plain error and for other measures of it.
"""
