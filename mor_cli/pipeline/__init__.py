"""One module for each command. A reduction splits, balances, chooses the order, reduces, rejoins and verifies."""
