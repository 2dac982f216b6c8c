"""Short keys that identify some content, by which stored results are found again."""

import hashlib
import json
from typing import Any


def digest(content: Any) -> str:
    """Return 16 hexadecimal digits that identify the content. Formulas count as their text."""
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
