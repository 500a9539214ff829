"""docs/architecture.md is true. Each of its rules is checked, and is seen to fail when broken."""

import ast
import functools
import graphlib
import re
from importlib.util import resolve_name

import pytest

from cbf_env.schedulers.requirements import DECLARATIONS
from helpers import DOCS, ROOT

PAGE = (DOCS / "architecture.md").read_text("utf-8")
FOLDERS = {"cbf_env": "cbf_env", "baselines": "cbf_baselines", "agents": "cbf_agents"}
#: By module. A package's own file ends in `.__init__`.
SOURCE = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): path.read_text(
        "utf-8"
    )
    for folder, package in FOLDERS.items()
    for path in (ROOT / folder).rglob("*.py")
}
PICTURE = PAGE.split("```text\n")[1].split("```")[0].splitlines()
LEVEL = {
    name: level
    for level, line in enumerate(PICTURE)
    for name in line[2:].split("  ")[0].split(", ")
}


@functools.cache
def import_statements(text):
    nodes = ast.walk(ast.parse(text))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(source):
    """Pairs of a module and one that it imports, also inside a function."""
    for module, text in source.items():
        for node in import_statements(text):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            else:
                base = resolve_name("." * node.level + (node.module or ""), parent(module))
                for name in (f"{base}.{alias.name}" for alias in node.names):
                    is_module = name in source or f"{name}.__init__" in source
                    yield module, name if is_module or not base.startswith("cbf_") else base


def parent(module):
    return module.rpartition(".")[0]


def part(module):
    """The folder or file directly under its package."""
    return [*module.split("."), "__init__"][1]


def within(module, *packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def upward_imports(source):
    parts = {part(module) for module in source if within(module, "cbf_env")} - {"__init__"}
    return sorted(parts ^ LEVEL.keys()) or [
        (module, imported)
        for module, imported in imports(source)
        if within(module, "cbf_env") and within(imported, "cbf_env")
        if part(imported) != part(module)
        if LEVEL.get(part(imported), len(LEVEL)) <= LEVEL.get(part(module), -1)
    ]


def cycles(source):
    graph = graphlib.TopologicalSorter()
    for module, imported in imports(source):
        graph.add(module.removesuffix(".__init__"), imported)
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def is_variant(module):
    if part(module) in ("actions", "objectives", "reporting"):
        return module.count(".") == 2 and not module.endswith(".base")
    sources = ("cluster", "hexagons", "replay")
    return module in {f"cbf_env.channels.{name}" for name in sources}


def variants_used_outside(source):
    return [
        (module, imported)
        for module, imported in imports(source)
        if within(imported, "cbf_env") and is_variant(imported)
        if parent(module) != parent(imported) and module != "cbf_env.evaluation.compat"
    ]


def unpromised_imports(source):
    return [
        (module, imported)
        for module, imported in imports(source)
        if not within(module, "cbf_env") and within(imported, "cbf_env")
        if imported != "cbf_env" and not within(imported, "cbf_env.kit")
    ]


def imports_of(user, *used):
    def find(source):
        pairs = imports(source)
        return [pair for pair in pairs if within(pair[0], user) and within(pair[1], *used)]

    return find


def matches(pattern, *allowed, package=""):
    def find(source):
        return [
            module
            for module, text in source.items()
            if module.startswith(package) and module not in allowed and re.search(pattern, text)
        ]

    return find


def all_of(*checks):
    return lambda source: [fault for check in checks for fault in check(source)]


#: By the words that start a rule on the page: its check, and lines that would break it.
RULES = {
    "Imports lead down the picture": (
        upward_imports,
        {
            "cbf_env.radio.rates": "def f(): from ..envs import view",
            "cbf_env.objectives.base": "import cbf_env.reporting.base",
            "cbf_env.new_part": "",
        },
    ),
    "No files import each other": (cycles, {"cbf_env.evaluation.rows": "from . import results"}),
    "Nothing outside a variant's folder imports it": (
        variants_used_outside,
        {
            "cbf_env.envs.simulator": "from ..channels.replay import ArrayStream",
            "cbf_env.evaluation.play": "from ..objectives import deadlines",
            "cbf_env.envs.view": "from ..actions.shares import PowerShares",
        },
    ),
    "Only `envs/slot_loop.py` serves a slot": (
        matches(
            r"\.serve\(|rounds\.advance\(|rates_at_shares",
            "cbf_env.envs.slot_loop",
            "cbf_env.radio.rates",
        ),
        {"cbf_env.evaluation.play": "loop.objective.serve(users, rates, served)"},
    ),
    "Only `schedulers/requirements.py` reads a scheduler's requirements": (
        matches(
            rf"\b(scheduler|joint)(\.|, \")({'|'.join(DECLARATIONS)})\b",
            "cbf_env.schedulers.requirements",
            package="cbf_env",
        ),
        {
            "cbf_env.evaluation.plan": "player.entry.scheduler.metric",
            "cbf_env.schedulers.player": 'getattr(scheduler, "message_bits")',
        },
    ),
    "Only `evaluation/compat.py` asks how old a row is": (
        matches(r"\.version *[<>=!]", "cbf_env.evaluation.compat"),
        {"cbf_env.leaderboard.ranking": "row.version < 3"},
    ),
    "Only `radio/numba_internals.py` uses numba's private names": (
        matches(
            r"numba\.core|from numba import .*core|\._cache\b", "cbf_env.radio.numba_internals"
        ),
        {"cbf_env.radio.lanes": "from numba.core import cgutils"},
    ),
    "Nothing walks the call stack or crawls the garbage collector": (
        matches(
            r"_getframe|currentframe|inspect\.stack|(walk|extract)_stack|walk_tb|\.f_(back|globals)"
            r"|get_(referents|referrers|objects)"
        ),
        {"cbf_env.envs.env": "sys._getframe()", "cbf_agents.plugins": "gc.get_referents(model)"},
    ),
    "The baselines and the agents use only": (
        unpromised_imports,
        {"cbf_baselines.common": "from cbf_env import statistics"},
    ),
    "`cbf_env` imports neither": (
        all_of(
            imports_of("cbf_env", "cbf_baselines", "cbf_agents"),
            imports_of("cbf_baselines", "cbf_agents"),
        ),
        {"cbf_env.plugins": "import cbf_agents", "cbf_baselines.common": "import cbf_agents"},
    ),
    "In the agents": (
        all_of(
            imports_of("cbf_agents.networks", "cbf_agents.playing", "cbf_agents.learning"),
            imports_of("cbf_agents.playing", "cbf_agents.learning"),
        ),
        {
            "cbf_agents.networks.graph": "from ..playing import inference",
            "cbf_agents.playing.inference": "from cbf_agents.learning.base import Trainer",
        },
    ),
}


def test_every_rule_on_the_page_has_a_check():
    listed = re.findall(r"(?m)^- (.*)", PAGE.split("## Rules")[1].split("\n## ")[0])
    assert len(listed) == len(RULES)
    assert [pair for pair in zip(listed, RULES, strict=True) if not str.startswith(*pair)] == []


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_holds_and_its_check_can_fail(rule):
    check, breaches = RULES[rule]
    assert check(SOURCE) == []
    for module, line in breaches.items():
        assert check(SOURCE | {module: f"{SOURCE.get(module, '')}\n{line}\n"}), module


def unknown_names(page):
    """Files, classes and functions that the page names, and that the source lacks."""
    files = [path.as_posix() for folder in FOLDERS for path in (ROOT / folder).rglob("*")]
    files += [path.as_posix() for path in (ROOT / "tests").glob("*")]
    words = set(re.findall(r"\w+", "".join(SOURCE.values()) + " ".join(SOURCE)))
    return [
        name
        for name in re.findall(r"`([\w./]+)`", page)
        if not any(file.endswith(f"/{name.rstrip('/')}") for file in files)
        if "/" in name or name.endswith(".py") or not words.issuperset(name.split("."))
    ]


def test_what_the_page_names_exists():
    assert unknown_names(PAGE) == []
    gone = ["envs/unit.py", "CentralUnit", "power/on_off.py"]
    assert unknown_names(" ".join(f"`{name}`" for name in gone)) == gone
