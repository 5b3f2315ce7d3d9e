"""Write the reference pages of the manual, and the stub for editors, from the code: python -m scripts.reference"""

from collections.abc import Callable
from pathlib import Path

from scripts.reference.api import api_page
from scripts.reference.json_keys import json_page
from scripts.reference.options import options_page
from scripts.reference.samples import samples
from scripts.reference.stub import stub_text

ROOT = Path(__file__).parents[2]
_MARK = "\n<!-- Written by python -m scripts.reference. Change the code, not this page. -->\n"

WRITERS: dict[str, Callable[[], str]] = {
    "gridsense/__init__.pyi": stub_text,
    "docs/api.md": lambda: api_page() + _MARK,
    "docs/options.md": lambda: options_page() + _MARK,
    "docs/json.md": lambda: json_page(samples()) + _MARK,
}
