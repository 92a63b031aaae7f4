"""Generated circuit parts, full beside reduced in ngspice."""
