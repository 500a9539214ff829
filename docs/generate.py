"""Write the parts of the manual that follow from the code and the reference results."""

import argparse

from cbf_env.storage import write_file
from generators import frames, learning_pages, plots
from generators.pages import all_pages

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", action="store_true", help="also redraw the rendered pictures")
    parser.add_argument("--plots", action="store_true", help="also redraw the plots (10 minutes)")
    arguments = parser.parse_args()
    standings = learning_pages.shipped_standings()
    learning_pages.draw_all(standings)
    for path, text in all_pages(standings).items():
        if not path.exists() or path.read_text("utf-8") != text:
            write_file(path, text)
            print(f"Wrote {path}")
    if arguments.frames:
        frames.draw_all()
    if arguments.plots:
        plots.draw_all()
