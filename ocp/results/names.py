"""Names as the tables of a result hold them."""

from __future__ import annotations

import re


def split_name(name: str) -> tuple[str, str]:
    """`testing[home]` as its variable and its region. A custom problem's names have no region."""
    variable, bracket, region = name.partition("[")
    return (variable, region[:-1]) if bracket else (name, "")


def csv_cell(text: str) -> str:
    """Text as a CSV field that a spreadsheet shows, and does not evaluate, whichever separator it expects."""
    if text.lstrip()[:1] in tuple("=+-@") or text[:1] in tuple("\t\r'"):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
