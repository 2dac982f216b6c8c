"""What a verification found, and how it is put into words."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

MOST_SHOWN = 20  # differences of each kind


class Verdict(StrEnum):
    """The outcomes of a verification, from the best to the worst."""

    IDENTICAL = "identical"
    ROUNDING = "rounding"
    OTHER_VERSIONS = "other versions"
    DIFFERENT = "different"


@dataclass
class Verification:
    """What `verify` found. It is true if the results were confirmed, and prints as a report.

    Attributes:
        fits: The number of fits in the study, without imported ones.
        recomputed: How many of them were computed again.
        rounded: Whether some of those agree only up to rounding.
        differences: A sentence on each difference that nothing explains.
        version_differences: A sentence on each that another revision or version may explain.
        checked_files: The summary, tables and figures that were made again and found the same.
        notes: What could not be checked, and how this machine differs from the study's.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 30, "T": 8}, "estimators": "MLE"}
        >>> results = hospido_mc.run(config, "results/example", reps=10, figures=False)
        >>> found = hospido_mc.verify("results/example", sample=4)
        >>> bool(found), str(found.verdict), found.recomputed, found.differences
        (True, 'identical', 4, [])
    """

    fits: int = 0
    recomputed: int = 0
    rounded: bool = False
    differences: list[str] = field(default_factory=list)
    version_differences: list[str] = field(default_factory=list)
    checked_files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        """Return 'identical', 'rounding', 'other versions' or 'different'."""
        if self.differences:
            return Verdict.DIFFERENT
        if self.version_differences:
            return Verdict.OTHER_VERSIONS
        return Verdict.ROUNDING if self.rounded else Verdict.IDENTICAL

    def __bool__(self) -> bool:
        return self.verdict in (Verdict.IDENTICAL, Verdict.ROUNDING)

    def __str__(self) -> str:
        share = "all" if self.recomputed == self.fits else f"{self.recomputed:,} of the"
        lines = [f"Recomputed {share} {self.fits:,} fits."] if self.recomputed else []
        if self.checked_files:
            lines.append(f"Made again, and the same: {_in_brief(self.checked_files)}.")
        lines += [f"Note: {note}" for note in self.notes]
        lines += _listed("Differs", self.differences)
        lines += _listed("Differs with other versions", self.version_differences)
        lines.append(self._conclusion())
        # A package's own names and texts must not steer the terminal.
        return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)

    def _conclusion(self) -> str:
        if self.verdict is Verdict.DIFFERENT:
            return "Not verified: the results differ."
        if self.verdict is Verdict.OTHER_VERSIONS:
            return (
                "Not verified: the results differ, and other revisions or versions may be the "
                "cause. Verify again with the versions that made them."
            )
        scope = "Verified" if self.recomputed == self.fits else "Verified on a sample"
        if self.verdict is Verdict.ROUNDING:
            return f"{scope}: the results agree up to rounding, as between two processors."
        return f"{scope}: the results are identical, apart from times."


def _in_brief(files: list[str]) -> str:
    """List the files, with a count in place of those in a subfolder."""
    counts = Counter(name.partition("/")[0] for name in files if "/" in name)
    names = [name for name in files if "/" not in name]
    return ", ".join(names + [f"{count} in {folder}/" for folder, count in counts.items()])


def _listed(heading: str, sentences: list[str]) -> list[str]:
    lines = [f"{heading}: {sentence}" for sentence in sentences[:MOST_SHOWN]]
    if len(sentences) > MOST_SHOWN:
        lines.append(f"{heading}: {len(sentences) - MOST_SHOWN:,} more.")
    return lines
