"""What the paper prints, beside what we compute."""

from dataclasses import dataclass, field

from monoenv.pages.parts import Table


@dataclass(frozen=True)
class Finding:
    """One result. `agrees` is None where the paper prints nothing to compare it with."""

    what: str
    printed: str
    ours: str
    agrees: bool | None
    remark: str = ""


@dataclass(frozen=True)
class Section:
    """Findings that belong together, and their figures as SVG, by caption."""

    title: str
    findings: list[Finding]
    figures: dict[str, bytes] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        verdicts = {True: "yes", False: "no", None: "–"}
        cells = [[f.what, f.printed, f.ours, verdicts[f.agrees], f.remark] for f in self.findings]
        return Table(["Result", "Printed", "Ours", "Agrees", "Remark"], cells)
