"""The rules of docs/architecture.md, checked on every import, also those inside functions."""

import graphlib
import re

import grimp
import pytest

from helpers import ROOT

LAYERS = [
    "__main__",
    "cli kit",
    "leaderboard",
    "evaluation",
    "schedulers",
    "envs",
    "power",
    "reporting objectives",
    "channels",
    "radio",
    "latex",
    "plots tables",
    "scenario statistics storage threads progress plugins pipes",
    "arrays errors",
]
LEVEL = {name: level for level, layer in enumerate(LAYERS) for name in layer.split()}
GRAPH = grimp.build_graph("cbf_env", cache_dir=None)
IMPORTS = {module: GRAPH.find_modules_directly_imported_by(module) for module in GRAPH.modules}


def room(module):
    return module.split(".")[1]


def test_imports_lead_down():
    upward = [
        (module, imported)
        for module in IMPORTS.keys() - {"cbf_env"}
        for imported in IMPORTS[module] - {"cbf_env"}
        if room(imported) != room(module) and LEVEL[room(imported)] <= LEVEL[room(module)]
    ]
    assert upward == []


def test_no_files_import_each_other():
    graphlib.TopologicalSorter(IMPORTS).prepare()  # raises on a cycle


@pytest.mark.parametrize("choice", ["reporting", "objectives", "power"])
def test_only_its_own_folder_knows_a_variant(choice):
    variants = GRAPH.find_children(f"cbf_env.{choice}") - {f"cbf_env.{choice}.base"}
    users = {
        user for module in variants for user in GRAPH.find_modules_that_directly_import(module)
    }
    assert {room(user) for user in users} == {choice}


def imported_by(folder):
    text = "".join(path.read_text("utf-8") for path in (ROOT / folder).rglob("*.py"))
    return set(re.findall(r"(?m)^\s*(?:from|import) (cbf_[\w.]+)", text)), text


def test_our_extensions_use_only_what_is_promised():
    promised = {"cbf_env", *GRAPH.find_children("cbf_env.kit")}
    assert imported_by("baselines")[0] <= promised
    rules = {f"cbf_baselines.{name}" for name in ("stations", "ballot", "picture", "pairs")}
    assert imported_by("agents")[0] <= promised | rules  # which learned stations and pairs build on


def test_the_core_knows_nothing_of_its_extensions():
    assert re.findall(r"cbf_agents|cbf_baselines|agent\.json", imported_by("cbf_env")[1]) == []


def test_no_two_classes_share_a_name():
    text = "".join(imported_by(folder)[1] for folder in ("cbf_env", "agents", "baselines"))
    names = re.findall(r"(?m)^class (\w+)", text)
    assert [name for name in set(names) if names.count(name) > 1] == []


def test_only_schedulers_set_a_scheduler_up():
    assert (
        re.findall(r"\.setup\(|\bset_up\(|\bas_read\(", imported_by("cbf_env/evaluation")[1]) == []
    )


@pytest.mark.parametrize(
    ("lower", "above"), [("networks", "learning playing"), ("playing", "learning")]
)
def test_the_agents_folders_lead_down(lower, above):
    text = imported_by(f"agents/{lower}")[1]
    assert [folder for folder in above.split() if f"..{folder}" in text] == []
