"""Fails on a function with too many branches, a crowded folder, or code kept from the formatter."""

import ast
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from radon.visitors import ComplexityVisitor

MOST = 12  # radon only reports complexity.
MOST_MODULES = 15  # In a folder of the fit, besides its __init__.py.
ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "fastsim"
FIT = PACKAGE / "_fit"
EXEMPT = PACKAGE / "kernels"  # Their loops are written out, and fused for speed.
UNFORMATTED = re.compile(r"#\s*fmt:\s*(skip|off)\b")


def too_complex(path: Path) -> Iterator[str]:
    """A message for each function, method or closure that is over the limit."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            complexity = ComplexityVisitor.from_ast(node).functions[0].complexity
            if complexity > MOST:
                place = f"{path.relative_to(ROOT)}:{node.lineno}"
                yield f"{place}: {node.name} has complexity {complexity}, over {MOST}. Split it."


def unformatted(path: Path) -> Iterator[str]:
    """A message for each comment that turns the formatter off."""
    for number, line in enumerate(path.read_text("utf-8").splitlines(), 1):
        if found := UNFORMATTED.search(line):
            place = f"{path.relative_to(ROOT)}:{number}"
            yield f"{place}: `{found.group()}` hides code from the formatter. Remove it."


def crowded(root: Path) -> Iterator[str]:
    """A message for each folder, from this one down, that has too many modules."""
    counts = Counter(path.parent for path in root.rglob("*.py") if path.name != "__init__.py")
    for folder, count in sorted(counts.items()):
        if count > MOST_MODULES:
            yield f"{folder.relative_to(ROOT)}: {count} modules, over {MOST_MODULES}. Split it."


def main() -> int:
    messages = list(crowded(FIT))
    for path in sorted(PACKAGE.rglob("*.py")):
        messages += unformatted(path)
        if EXEMPT not in path.parents:
            messages += too_complex(path)
    print("\n".join(messages) or "Complexity, folder sizes and formatting are within their limits.")
    return 1 if messages else 0


if __name__ == "__main__":
    sys.exit(main())
