"""Times, as SUMO's files and options write them."""

from monoenv.files.xml_file import Element


def seconds(element: Element, key: str, default: float | None = None) -> float:
    """Return a time, which SUMO writes in seconds, as h:m:s or as d:h:m:s."""
    parts = element.get(key).split(":")
    if len(parts) not in (3, 4):
        return element.number(key, default)
    values = [element.parse_number(key, part) for part in reversed(parts)]
    if any(part.startswith("-") for part in parts):
        raise element.error(f"{key} must be at least 0, not {element.get(key)}")
    return sum(v * unit for v, unit in zip(values, (1, 60, 3600, 86400), strict=False))


def stated_time(element: Element, key: str) -> float | None:
    """Return a time, unless it is missing or a word such as "triggered"."""
    return seconds(element, key) if element.get(key) and not element.get(key).isalpha() else None
