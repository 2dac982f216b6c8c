"""`make bench`: time mcsim, its release 1.0.0 and each installed peer, and write the docs' page.

Name sections, as in `python benchmarks/run.py study large`, to measure only those. The page is
written after each. With BENCH_TRIAL=1 the sizes are small, and the page is left alone.
"""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_name] = "1"

from builds import INSTRUCTIONS, ROOT, current, processor

os.environ["NUMBA_CACHE_DIR"] = str(current(INSTRUCTIONS[-1]).cache)  # this process is that build

import platform
import re
import sys
import time
import traceback

import commands
import large
import limits
import others
import psid
import small
import two_way
from measure import TRIAL, uses_avx512

from hospido_mc.io.writers import write_text
from hospido_mc.report.formats import as_markdown, as_text

PAGE = ROOT / "docs" / "benchmark-results.md"
# In the order of the run and of the page. The first fills the caches that the rest use.
SECTIONS = {
    "shell": ("A fit from the shell", psid.shell),
    "study": ("Small panels", small.against_fixest),
    "large": ("A million rows", large.families),
    "ps": ("The profile score", psid.profile_score),
    "tables": ("The papers", commands.tables),
    "two-way": ("Two-way fits", two_way.peers),
    "peers": ("Other packages on small panels", small.against_others),
    "limits": ("The engine", limits.engine),
    "random-effects": ("Random effects", others.random_effects),
    "several": ("Several indices", others.several),
    "two-way-growth": ("Larger two-way fits", two_way.sizes),
    "workers": ("Longer studies", commands.workers),
}


def head() -> str:
    """The top of the page, which names the machine."""
    where = f"{processor()}, {os.cpu_count()} cores, {platform.system()}"
    text = f"# Benchmark results\n\nWritten by `make bench` on: {where}.\n"
    if len(INSTRUCTIONS) > 1:
        text += "AVX2 means the same processor with AVX-512 switched off for `mcsim`.\n"
    return text + (
        "A ratio is the peer's time over ours, a speed-up is the time of release 1.0.0 over the "
        "current code's,\nand a gap is the largest difference between the estimates. "
        "[benchmarks.md](benchmarks.md) has the method.\n"
    )


def put_on_page(heading: str, parts: list[str]) -> None:
    """Replace one section. Figures from two machines never share the page."""
    text = PAGE.read_text(encoding="utf-8")
    _, *kept = re.split(r"\n(?=## )", text if text.startswith(head()) else "")
    sections = {each.splitlines()[0].removeprefix("## "): each for each in kept}
    sections[heading] = "\n".join([f"## {heading}\n", *parts])
    ordered = [sections[each] for each, _ in SECTIONS.values() if each in sections]
    write_text(PAGE, "\n".join([head(), *ordered]))


def measure_section(name: str) -> None:
    """Print a section's tables, and put them on the page."""
    (heading, tables), parts, start = SECTIONS[name], [], time.perf_counter()
    for table in tables():
        print(as_text(table), flush=True)
        parts.append(as_markdown(table))
    if name == "limits":
        parts.append(limits.PLOT)
    if not TRIAL:
        put_on_page(heading, parts)
    print(f"[{name} took {time.perf_counter() - start:.0f} s]\n", flush=True)


def main(names: list[str]) -> None:
    """Measure the named sections, or all. One that fails does not stop the rest."""
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    if len(INSTRUCTIONS) > 1 and uses_avx512(current("AVX2")):
        sys.exit("AVX-512 could not be switched off. See the variables in benchmarks/builds.py.")
    print(head(), flush=True)
    failed = []
    for name in names or SECTIONS:
        try:
            measure_section(name)
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"These sections failed, and are not renewed on the page: {' '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
