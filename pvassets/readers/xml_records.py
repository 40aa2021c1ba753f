"""XML as the nested records that JSON has, or as the rows of a spreadsheet. No entity is ever expanded."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any
from xml.parsers import expat

from pvassets.readers import limits
from pvassets.readers.containers import Member
from pvassets.readers.context import NoTelemetry


@dataclass(slots=True)
class _Element:
    tag: str
    fields: dict[str, str]
    text: str = ""
    children: list["_Element"] = field(default_factory=list)


def is_xml(member: Member, encoding: str) -> bool:
    member.stream.seek(0)
    start = member.stream.read(4000).decode(encoding, "replace").lstrip("\ufeff \t\r\n")
    html = re.search(r"(?i)<(!doctype html|html[ >])|^<(table|div|meta|head|body|script|style)[ >]", start)
    return bool(re.match(r"<[!?a-zA-Z_]", start)) and not html


def _parse(member: Member, encoding: str) -> _Element:
    context = member.context
    if member.size > limits.JSON_BYTES:
        raise context.refusal(f"it is over {limits.JSON_BYTES // limits.MB} MB, the limit for XML. Export it as CSV.")
    open_elements, count = [_Element("", {})], 0
    parser = expat.ParserCreate()
    parser.buffer_text = True

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if count > limits.JSON_OBJECTS or len(open_elements) > limits.XML_DEPTH:
            cause = f"it has over {limits.JSON_OBJECTS:,} elements or {limits.XML_DEPTH} levels, the limit for XML"
            raise context.refusal(f"{cause}. Export it as CSV.", parser.CurrentLineNumber)
        fields = {name.rpartition(":")[2]: text for name, text in attributes.items() if not name.startswith("xmlns")}
        open_elements.append(_Element(tag.rpartition(":")[2], fields))
        open_elements[-2].children.append(open_elements[-1])

    def text(piece: str) -> None:
        if len(open_elements[-1].text) < limits.LINE_BYTES and not piece.isspace():
            open_elements[-1].text += piece

    def declared(*_: object) -> None:
        cause = "its XML declares entities or defaults, which are never expanded. Export it without, or as CSV."
        raise context.refusal(cause, parser.CurrentLineNumber)

    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = declared
    member.stream.seek(0)
    try:
        parser.Parse(member.stream.read().decode(encoding, "replace").lstrip("\ufeff \t\r\n"), True)
    except expat.ExpatError as error:
        cause = f"it is not valid XML ({expat.ErrorString(error.code)}). If it was cut short, download it again."
        raise context.refusal(cause, error.lineno, NoTelemetry if count < 2 else None) from None
    return open_elements[0].children[0]


def _all(element: _Element) -> list[_Element]:
    found = [element]
    for each in found:
        found += each.children
    return found


def _nested(element: _Element, repeated: set[tuple[str, str]]) -> Any:
    """An element as JSON would have it: a tag that is repeated anywhere under such a parent is a list everywhere."""
    if not element.fields and not element.children:
        return element.text.strip() or None
    node: dict[str, Any] = dict(element.fields)
    if element.text.strip():
        node["value"] = element.text.strip()
    for child in element.children:
        if (element.tag, child.tag) not in repeated:
            node[child.tag] = _nested(child, repeated)
        elif isinstance(node.setdefault(child.tag, []), list):
            node[child.tag].append(_nested(child, repeated))
    return node


def _cells(row: _Element) -> list[str]:
    cells: list[str] = []
    for cell in row.children:
        index = cell.fields.get("Index", "")  # blank cells are left out, and the next one says where it stands
        cells += [""] * (min(int(index), limits.COLUMNS + 1) - 1 - len(cells) if index.isdecimal() else 0)
        cells.append("".join(data.text for data in cell.children if data.tag == "Data").strip())
        if len(cells) > limits.COLUMNS:
            break
    return cells


def xml_content(member: Member, encoding: str) -> tuple[Any, dict[str, list[list[str]]]]:
    """The document; or, if it is a spreadsheet saved as XML, None and the rows of each sheet."""
    root = _parse(member, encoding)
    if root.tag == "Workbook":
        sheets = [sheet for sheet in root.children if sheet.tag == "Worksheet"]
        rows = {s.fields.get("Name", ""): [row for row in _all(s) if row.tag == "Row"] for s in sheets}
        found: dict[str, list[list[str]]] = {}
        for name, elements in rows.items():
            found[name], widest = [], 0
            for cells in map(_cells, elements):
                widest = max(widest, len(cells))
                if widest * len(elements) > limits.WORKBOOK_CELLS:
                    raise member.context.refusal(
                        f"a sheet has over {limits.WORKBOOK_CELLS:,} cells, the limit. Save it as CSV."
                    )
                found[name].append(cells)
        return None, found
    repeated = set()
    for element in _all(root):
        tags = sorted(child.tag for child in element.children)
        repeated |= {(element.tag, tag) for tag, following in pairwise(tags) if tag == following}
    return _nested(root, repeated), {}
