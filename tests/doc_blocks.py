"""The code blocks of a Markdown page."""

import re


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(text):
    return [line for line in text.splitlines() if line.startswith("monoenv ")]
