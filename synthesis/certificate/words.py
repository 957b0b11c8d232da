"""What a certificate for equations promises, and which bound it used, in words."""

from monoenv.scenario.streets import counted
from synthesis.certificate.certificate import Certificate
from synthesis.certificate.feedback import OUTSIDE
from synthesis.certificate.game import game_of

_MOST_NAMED = 6


def box_count(certificate: Certificate) -> int:
    if not certificate.feedback:
        return len(certificate.bounds) - 1
    tables = {part.table for part in certificate.feedback}
    sizes = {table: int((table.cells != OUTSIDE).sum()) for table in tables}
    return sum(sizes[part.table] for part in certificate.feedback)


def _bound_words(certificate: Certificate) -> str:
    game, names = game_of(certificate.scenario), certificate.scenario.system.state_names
    if game.monotonicity == "unproved":
        return "The system was not proved monotone, so a wider interval bound was used."
    if game.monotonicity == "mixed":
        return (
            "The system is mixed monotone, and not monotone: each slope keeps its sign within the "
            "limits, so two corners bound each variable."
        )
    turned = [names[i] for i in game.reversed_variables]
    listed = ", ".join(turned[:_MOST_NAMED] + ["..."] * (len(turned) > _MOST_NAMED))
    order = f", with the order of {listed} reversed" * bool(turned)
    return f"The system is proved monotone within the limits{order}."


def box_promise(certificate: Certificate) -> str:
    steps, parts = len(certificate.prefix), len(certificate.feedback)
    boxes = f"{(count := box_count(certificate)):,} box{'es' * (count != 1)}"
    what = f"feedback on {boxes}" + f" in {counted(parts, 'part')}" * (parts > 1)
    if not parts:
        lead = f", after a prefix of {steps}," * bool(steps)
        what = f"a cycle of boxes of period {certificate.period}{lead}"
    return (
        f"{what} meets the formula of {certificate.scenario.name!r}, and keeps each variable in "
        f"its range, under any disturbances within theirs. {_bound_words(certificate)}"
    )
