"""Fails if a function has too many branches. radon only reports them."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

from radon.visitors import ComplexityVisitor

MOST = 12
ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "fastsim"
EXEMPT = PACKAGE / "kernels"  # Their loops are written out, and fused for speed.


def too_complex(path: Path) -> Iterator[str]:
    """A message for each function, method or closure that is over the limit."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            complexity = ComplexityVisitor.from_ast(node).functions[0].complexity
            if complexity > MOST:
                place = f"{path.relative_to(ROOT)}:{node.lineno}"
                yield f"{place}: {node.name} has complexity {complexity}, over {MOST}. Split it."


def main() -> int:
    paths = [path for path in sorted(PACKAGE.rglob("*.py")) if EXEMPT not in path.parents]
    messages = [message for path in paths for message in too_complex(path)]
    print("\n".join(messages) or f"No function has a complexity over {MOST}.")
    return 1 if messages else 0


if __name__ == "__main__":
    sys.exit(main())
