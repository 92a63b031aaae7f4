"""The release number; packaging reads it from here."""

VERSION = "0.4.0"
