"""Which rows of results may stand in one table: those that met the same episodes."""

from collections import defaultdict
from collections.abc import Sequence

from benchmarks.experiment.plan import WITHOUT_CHANCE
from benchmarks.results.results import Data


def _episodes(results: Data) -> int:
    first, last = results["experiment"]["episode_seeds"]
    return int(last - first + 1)


def _met_all(results: Data, row: Data) -> bool:
    kind = results["experiment"]["demands"][row["demand"]]["demand"]
    return kind in WITHOUT_CHANCE or row["episodes"] == _episodes(results)


def ranked_rows(results: Data) -> list[Data]:
    """Return the rows that met every episode of their demand."""
    return [row for row in results["rows"] if _met_all(results, row)]


def apart(results: Data) -> list[Data]:
    """Return the tables of the other rows. In a file that has none, each row stands alone."""
    alone = [
        {"demand": row["demand"], "episodes": [], "policies": [row["policy"]], "rows": [row]}
        for row in results["rows"]
        if not _met_all(results, row)
    ]
    return list(results.get("apart", alone))


def caption(results: Data, parts: Sequence[Data]) -> str:
    """Say which episodes some tables of `apart` are measured on."""
    numbers, total = parts[0]["episodes"], _episodes(results)
    if not numbers or any(part["episodes"] != numbers for part in parts):
        which = "some"
    elif numbers[-1] == len(numbers):
        which = "the first" + f" {len(numbers)}" * (len(numbers) > 1)
    else:
        which = f"number{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
    return (
        f"Set apart, on {which} of the {total} episodes. Compare these rows only with each other."
    )


def comparable(results: Data) -> list[tuple[str, list[Data]]]:
    """Sort the rows of all demands into captioned sets, whose policies met the same episodes."""
    parts, ranked = apart(results), ranked_rows(results)
    places: dict[str, tuple[int, ...]] = defaultdict(tuple)
    for place, part in enumerate(parts):
        for name in part["policies"]:
            places[name] += (place,)
    sets = [("", [row for row in ranked if row["policy"] not in places])]
    for shared in dict.fromkeys(places.values()):
        own = [parts[place] for place in shared]
        rows = [
            row
            for part in own
            for row in part["rows"]
            if places.get(row["policy"], shared) == shared
        ]
        names, cut = {row["policy"] for row in rows}, {part["demand"] for part in own}
        rows += [row for row in ranked if row["policy"] in names and row["demand"] not in cut]
        sets.append((caption(results, own), rows))
    return sets
