"""Links from each term's first use on a page to the glossary."""

import re

from cbf_env.scenario import PRESETS, short_id

from . import markup

#: Code, equations, headings, comments, pictures and links stay as they are.
_NO_PROSE = r"^```(?s:.*?)^```|^ {4}.*|^#.*|^\|.*\n\| ?-.*|<!--.*?-->|`[^`]*`|!?\[[^\]]*\]\([^)]*\)"


def read_terms(glossary: str) -> dict[str, str]:
    """Each term's anchor. A heading such as `### Base station (BS)` gives two terms."""
    terms = {}
    for heading in re.findall(r"(?m)^### (.*)", glossary):
        for term in filter(None, re.split(r", | \(|\)", heading)):
            terms[term.lower() if term[1:].islower() else term] = markup.anchor(heading)
    return terms


def link_first_uses(text: str, terms: dict[str, str], glossary: str) -> str:
    """The page with one link for each entry that it uses. Earlier such links are moved."""
    spellings = {form: terms[t] for t in terms for form in (t, t[0].upper() + t[1:])}
    for track in map(short_id, PRESETS):  # "Backhaul" is an id, and "backhaul" a term
        if track not in terms:
            spellings.pop(track, None)
    longest_first = sorted(spellings, key=len, reverse=True)
    term = "|".join(re.escape(form).replace(r"\ ", r"\s") for form in longest_first)
    text = re.sub(rf"\[((?:{term})s?)\]\({re.escape(glossary)}#[^)]*\)", r"\1", text)
    linked = set()

    def link(found: re.Match[str]) -> str:
        anchor = found["term"] and spellings[" ".join(found["term"].split())]
        if not anchor or anchor in linked:
            return found[0]
        linked.add(anchor)
        return f"[{found[0]}]({glossary}#{anchor})"

    return re.sub(rf"(?m){_NO_PROSE}|(?<![\w-])(?P<term>{term})s?(?![\w\\=-])", link, text)
