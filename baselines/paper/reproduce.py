"""What `cbf-env reproduce` runs."""

from pathlib import Path

from cbf_env.kit.basics import csv_text, prepare_output, unknown, whole_number, write_file
from cbf_env.kit.figures import markdown_table, save_figure

from .claims import CLAIMS, judge
from .figures import APPENDIX_FIGURES, RATE_FIGURES
from .points import evaluate_points

PARTS = (*RATE_FIGURES, *APPENDIX_FIGURES, "claims")
_SLOTS, _QUICK_SLOTS = 10_000, 300


def reproduce(output: Path, parts: list[str] | None, *, quick: bool, seed: int, jobs: int) -> None:
    """Write each part's PNG, PDF and CSV. The claims are printed too."""
    wanted = list(dict.fromkeys(parts or PARTS))
    for part in wanted:
        if part not in PARTS:
            raise unknown("figure", part, PARTS)
    slots, seed = _QUICK_SLOTS if quick else _SLOTS, whole_number("seed", seed, 0)
    prepare_output(output / "claims.csv")

    figures = [RATE_FIGURES[part] for part in wanted if part in RATE_FIGURES]
    points = [point for f in figures for count in f.antennas for point in f.points(count)]
    points += [point for claim in CLAIMS if "claims" in wanted for point in claim.points]
    results = evaluate_points(points, slots, seed, jobs)

    table, claims = judge(results) if "claims" in wanted else (None, [])
    try:
        if table:
            write_file(output / "claims.md", markdown_table(table) + "\n")
            write_file(output / "claims.csv", csv_text(claims))
        for part in (part for part in wanted if part != "claims"):
            axes, records = (
                RATE_FIGURES[part].draw(results)
                if part in RATE_FIGURES
                else APPENDIX_FIGURES[part](slots, seed)
            )
            save_figure(axes, output / f"{part}.png", output / f"{part}.pdf")
            write_file(output / f"{part}.csv", csv_text(records))
    finally:  # Printing comes last, so a closed pipe loses no file. A full disk loses no verdict.
        if table:
            print(table)
