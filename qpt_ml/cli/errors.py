"""How a command ends on bad input."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError


@contextmanager
def plain_errors() -> Iterator[None]:
    """Print an `InputError` as one message and exit with 2. ``QPT_ML_DEBUG=1`` shows the stack."""
    try:
        yield
    except InputError as error:
        if os.environ.get("QPT_ML_DEBUG") == "1":
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
