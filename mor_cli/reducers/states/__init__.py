"""Goals on the states. The usual methods meet them by reducing a model that has further inputs and outputs."""
