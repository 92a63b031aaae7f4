"""The campaign of netlists: seeded decks with every card that ngspice shares with mor, read by both."""
