"""The one step from named arrays to a model. Every format gains from each rule here."""
