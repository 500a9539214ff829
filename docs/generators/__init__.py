"""What docs/generate.py runs."""

from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
ROOT, IMAGES = DOCS.parent, DOCS / "images"
