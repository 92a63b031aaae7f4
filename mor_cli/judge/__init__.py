"""The one maker of claims: two Transfers and a goal give a certificate. It knows nothing of how either was made."""
