import ast
from collections import Counter

from tests.helpers import ROOT

ROOMS = [path for path in (ROOT / "alhmc").iterdir() if (path / "__init__.py").exists()] + [ROOT / "surrogates"]


def private_names(room):
    """Those that the room defines, and those that it reaches for in another object or module."""
    defined, used = set(), set()
    for path in room.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined.add(node.id)
            elif isinstance(node, ast.Attribute):
                (defined if getattr(node.value, "id", "") == "self" else used).add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                used.update(alias.name for alias in node.names)
    return defined, {name for name in used if name.startswith("_") and not name.startswith("__")}


def test_no_room_uses_the_underscore_names_of_another():
    names = {room.name: private_names(room) for room in ROOMS}
    ours = set().union(*(defined for defined, _ in names.values()))
    trespasses = {room: (used & ours) - defined for room, (defined, used) in names.items()}
    assert not any(trespasses.values()), trespasses


def test_no_folder_holds_more_than_16_files():
    tops = [ROOT / name for name in ("alhmc", "surrogates", "experiments", "docs", "tests")]
    files = [path for top in tops for path in top.rglob("*") if path.suffix in (".py", ".md")]
    assert {folder: count for folder, count in Counter(path.parent for path in files).items() if count > 16} == {}
