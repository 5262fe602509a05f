"""Refresh the docs from a run of the workflow: python scripts/copy_results.py [OUTDIR]

A page shows a study's figure by linking to ``figures/STUDY/NAME.png``, and a table by holding the
lines ``<!-- table: STUDY/NAME -->`` and ``<!-- end -->``. What the run lacks is left as it is.
The pictures in ``figures/demo`` are not a study's: ``make_pictures.py`` draws them.
"""

import re
import shutil
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
FIGURE = re.compile(r"\(figures/(\w+)/(\w+\.png)\)")
TABLE = re.compile(r"(<!-- table: (\w+)/(\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def refresh(page: Path, results: Path) -> None:
    def found(source: Path) -> bool:
        print(f"{page.name}: {'copied' if source.exists() else 'kept, as there is no'} {source}")
        return source.exists()

    def table(match: re.Match[str]) -> str:
        source = results / match[2] / "tables" / f"{match[3]}.md"
        return f"{match[1]}\n{source.read_text('utf-8')}\n{match[4]}" if found(source) else match[0]

    text = page.read_text("utf-8")
    for study, name in FIGURE.findall(text):
        if study != "demo" and found(source := results / study / "figures" / name):
            (DOCS / "figures" / study).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, DOCS / "figures" / study / name)
    if (refreshed := TABLE.sub(table, text)) != text:
        page.write_text(refreshed, "utf-8")


if __name__ == "__main__":
    outdir = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    if not outdir.is_dir():
        sys.exit(f"There is no folder '{outdir}'. Run `make study` first, or name its outdir.")
    for path in sorted(DOCS.glob("*.md")):
        refresh(path, outdir)
