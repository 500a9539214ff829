"""What docs/generate.py runs."""

from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
ROOT, IMAGES, MEASURED = DOCS.parent, DOCS / "images", DOCS / "measured"
