"""Tells the page that a server sends in place of a file, when a link is stale or needs a login."""

import re


def is_web_page(text: str) -> bool:
    return bool(re.search(r"(?i)<(!doctype|html|head|body)\b", text))
