"""Reading the text, XML and JSON files that describe rasters, within a size limit."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ..errors import UserError

MAX_HEADER_BYTES = 256 * 2**20
_MAX_DEPTH = 200


@dataclass
class Node:
    """An XML element."""

    tag: str
    attributes: dict[str, str]
    text: str = ""
    children: list[Node] = field(default_factory=list)

    def all(self, tag: str) -> Iterator[Node]:
        """Descendants with this tag, in document order."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def get(self, tag: str, default: str = "") -> str:
        """The text of the first descendant with this tag."""
        return next((node.text.strip() for node in self.all(tag)), default)

    def __getitem__(self, tag: str) -> str:
        if not self.get(tag):
            raise KeyError(tag)
        return self.get(tag)


def read_text(path: Path) -> str:
    return _content(path).decode("utf-8-sig", "replace")


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise damaged(path, error) from error


def read_xml(path: Path) -> Node:
    return parse_xml(_content(path), path)


def parse_xml(content: bytes | str, path: Path) -> Node:
    """The root element. Entity declarations, which can expand without bound, are refused."""
    open_nodes = [Node("", {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_nodes) > _MAX_DEPTH:
            raise damaged(path, "its elements are nested too deeply")
        node = Node(tag.rpartition(":")[2], attributes)
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def text(characters: str) -> None:
        if not open_nodes[-1].children:
            open_nodes[-1].text += characters

    def refuse(*_: Any) -> None:
        raise damaged(path, "it declares XML entities")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_nodes.pop()
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise damaged(path, error) from error
    return open_nodes[0].children[0]


def damaged(path: Path, cause: object) -> UserError:
    if isinstance(cause, KeyError):
        cause = f"it has no {cause.args[0]}"
    return UserError(f"{path} is truncated or damaged ({cause}). Copy or export it again.")


def _content(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_HEADER_BYTES:
            raise UserError(
                f"{path} is larger than {MAX_HEADER_BYTES // 2**20} MiB, the limit for a header. "
                "Check that it is the right file, or export the stack in several parts."
            )
        return path.read_bytes()
    except OSError as error:
        raise UserError(
            f"{path} cannot be read: {error.strerror}. Restore it, or copy the product again."
        ) from error
