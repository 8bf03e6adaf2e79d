"""Trees in Newick, alone or in a Nexus file.

DendroPy reads the brackets. It holds to the standard on names, which programs do not, so names are
requoted for it, and Nexus's tables of them are read here.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile, groupby, islice
from typing import Any

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.trees import Tree
from bayeswarp.io.limits import MAX_TOKENS, check_limit
from bayeswarp.io.source import quote

_COMMENT = r"\[(?:[^\[\]]|\[[^\[\]]*+\])*+\]"
_QUOTED = r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+\""""
# A quote opens only at the start of a word: Darwin's has none.
_WORD = r"""[^\s(),:;=\['"][^\s(),:;=\[]*+"""
_TOKEN = re.compile(rf"{_COMMENT}|{_QUOTED}|{_WORD}|\s+|[(),:;=]")
_STATEMENT = re.compile(
    rf"(?P<text>(?:{_COMMENT}|\s|(?i:#NEXUS))*+(?P<command>{_WORD}|\(|)"
    rf"(?:{_COMMENT}|{_QUOTED}|{_WORD}|[\s(),:=]++)*+)(?P<end>.?)"
)
_MARKS = set("(),:")


def read(text: str, where: str) -> tuple[Tree, int, bool]:
    """Return the first tree, the number of trees, and whether the first is marked as unrooted."""
    is_nexus = text.lstrip()[:6].upper() == "#NEXUS"
    earlier: dict[str, str] = {}
    trees = []
    for command, statement in _statements(text, where):
        if command in (("TREE", "UTREE") if is_nexus else ("(",)):
            trees.append((command, statement))
        elif command and not is_nexus:
            raise _unreadable(where, f"expected a bracket but found {quote(statement.strip())}.")
        elif not trees:
            earlier[command] = statement
    if not trees:
        raise InputError(f"{where} holds no tree in Newick or Nexus.")
    command, statement = trees[0]
    tokens = _tokens(statement, where)
    is_unrooted = command == "UTREE" or "[&U]" in (t.upper().replace(" ", "") for t in tokens)
    if is_nexus and "=" in tokens:
        tokens = tokens[tokens.index("=") + 1 :]
    nodes = _nodes(tokens, where)
    places = {id(node): place for place, node in enumerate(nodes)}
    tips = {node.label for node in nodes if node.is_leaf() and node.label}
    table = _translation(earlier, tips, where)
    names = [(table.get(n.label, n.label) if n.is_leaf() else n.label) or "" for n in nodes]
    parents = np.array([places.get(id(node.parent_node), -1) for node in nodes])
    lengths = np.array([0.0, *(node.edge.length for node in nodes[1:])], float)
    return Tree(parents, lengths, names), len(trees), is_unrooted


def _unreadable(where: str, cause: str) -> InputError:
    return InputError(f"{where} cannot be read as Newick or Nexus: {cause}")


def _statements(text: str, where: str) -> Iterator[tuple[str, str]]:
    """Each one's first word in capitals, and its text. The last needs no semicolon."""
    for match in _STATEMENT.finditer(text):
        if match["end"] not in ("", ";"):
            line = text.count("\n", 0, match.end()) + 1
            raise _unreadable(where, f"the {match['end']} on line {line} is not closed.")
        yield match["command"].upper(), match["text"]


def _tokens(statement: str, where: str) -> list[str]:
    tokens = [match[0] for match in islice(_TOKEN.finditer(statement), MAX_TOKENS + 1)]
    check_limit(where, len(tokens), MAX_TOKENS, "names, numbers and marks in a tree")
    return tokens


def _name(tokens: Iterable[str]) -> str:
    """Without its quotes. Unquoted words with spaces between them are one name."""
    words = (t[1:-1].replace(2 * t[0], t[0]) if t[0] in "'\"" else t for t in tokens if t[0] != "[")
    return " ".join("".join(words).split())


def _nodes(tokens: list[str], where: str) -> list[Any]:
    """Parents before their children. Tips are plain labels, which unlike taxa may repeat."""
    import dendropy

    parts: list[str] = []
    for is_mark, run in groupby(tokens, _MARKS.__contains__):
        if is_mark:
            parts += run
        elif name := _name(run):
            parts.append("'{}'".format(name.replace("'", "''")))
    try:
        tree = dendropy.Tree.get(
            data="".join(parts) + ";", schema="newick", suppress_leaf_node_taxa=True
        )
    except RecursionError:
        raise InputError(f"{where} is nested too deeply; prune it to your species.") from None
    except Exception as error:
        # Its line and column are those of the requoted text.
        cause = str(getattr(error, "message", error))[:300] or type(error).__name__
        raise _unreadable(where, cause) from None
    if not tree.seed_node.child_nodes():
        raise InputError(f"{where} holds no tree in Newick or Nexus.")
    return list(tree.preorder_node_iter())


def _arguments(statement: str, where: str) -> list[str]:
    """What follows the command, less comments."""
    tokens = (token for token in _tokens(statement, where) if token[0] != "[")
    return list(dropwhile(str.isspace, tokens))[1:]


def _translation(statements: dict[str, str], tips: set[str], where: str) -> dict[str, str]:
    """What Nexus's tips stand for: by TRANSLATE, or else by their place in TAXLABELS."""
    entries, taxa = (_arguments(statements.get(c, ""), where) for c in ("TRANSLATE", "TAXLABELS"))
    table = {}
    for is_comma, run in groupby(entries, ",".__eq__):
        if not is_comma and (words := list(dropwhile(str.isspace, run))):
            key, name = _name(words[:1]), _name(words[1:])
            if not name or key in table or "\n" in "".join(words[1:]).strip():
                cause = f"TRANSLATE needs one name for {quote(key)}, and then a comma."
                raise _unreadable(where, cause)
            table[key] = name
    labels = [_name([token]) for token in taxa if not token.isspace()]
    numbers = {tip for tip in tips - table.keys() - set(labels) if tip.isdecimal()}
    if table and numbers - set(table.values()):
        raise _unreadable(where, f"TRANSLATE has no name for tip {min(numbers)}.")
    if table or not labels or not numbers:
        return table
    declared = re.search(r"NTAX\s*=\s*(\d+)", statements.get("DIMENSIONS", ""), re.I)
    if declared and declared[1] != str(len(labels)):
        cause = f"NTAX is {declared[1]}, but TAXLABELS has {len(labels)} words. Quote the names."
        raise _unreadable(where, cause)
    return {str(number): label for number, label in enumerate(labels, 1) if str(number) in numbers}
