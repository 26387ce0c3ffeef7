"""Usage: python -m isolated MODULE TARGET ARGUMENT... saves what MODULE.read returns to TARGET."""

import importlib
import sys

import numpy as np

from . import CANNOT_IMPORT, REFUSED, Refusal


def _serve(module: str, target: str, *arguments: str) -> int:
    try:
        reader = importlib.import_module(f".{module}", __package__)
    except (ImportError, OSError) as error:
        print(error, file=sys.stderr)
        return CANNOT_IMPORT
    try:
        np.savez(target, **reader.read(*arguments))
    except Exception as error:
        print("\n", *str(error).split(), file=sys.stderr)
        return REFUSED if isinstance(error, Refusal) else 1
    return 0


if __name__ == "__main__":
    sys.exit(_serve(*sys.argv[1:]))
