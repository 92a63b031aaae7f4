"""The reduction methods. Each file here that defines `METHOD` is one; see `declaration.py`."""

import pkgutil
from importlib import import_module

from mor_cli.methods.declaration import Method


def _declared() -> dict[str, Method]:
    modules = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    methods = [module.METHOD for module in modules if hasattr(module, "METHOD")]
    return {method.name: method for method in sorted(methods, key=lambda method: method.position)}


METHODS = _declared()
