"""Finds a stray cell in an .xlsx sheet, before the empty cells up to it fill the memory."""

import re
import zlib
from typing import IO, BinaryIO
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

# calamine takes some 40 bytes for each cell of a sheet's rectangle, even if it is empty.
MAX_EMPTY_CELLS = 10_000_000
_CHUNK_BYTES = 1 << 20
_DECLARED_CORNER = rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,8})"'
_FILLED_CELL = rb' r="([A-Z]{1,3})(\d{1,8})"[^<>]*(?<!/)>\s*<(?:\w+:)?(?:v|is|f)\b'


def find_far_cell(file: BinaryIO, sheet_name: str) -> str | None:
    """Return the corner, such as XFD1048576, of a sheet that is far too large for its content."""
    try:
        with ZipFile(file) as archive:
            entry = archive.getinfo(_find_sheet_path(archive, sheet_name))
            max_area = MAX_EMPTY_CELLS + entry.file_size  # A filled cell takes many bytes.
            with archive.open(entry) as xml:
                declared = re.search(_DECLARED_CORNER, xml.read(1 << 12))
                if declared and _compute_area(declared[1], int(declared[2])) <= max_area:
                    return None
                xml.seek(0)  # The declared corner may be due to formatting alone.
                column, row = _find_filled_corner(xml)
    except BadZipFile, KeyError, ElementTree.ParseError, zlib.error, NotImplementedError:
        return None  # It is in another format, or calamine will say what is wrong.
    return f"{column.decode()}{row}" if _compute_area(column, row) > max_area else None


def _find_sheet_path(archive: ZipFile, sheet_name: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = {sheet.get("name"): sheet.attrib for sheet in sheets}[sheet_name]
    link_id = next((value for key, value in attributes.items() if key.endswith("}id")), None)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.attrib["Target"] for link in links}[link_id]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _find_filled_corner(xml: IO[bytes]) -> tuple[bytes, int]:
    """Return the last column and the last row that hold a value."""
    columns, row, overlap = {b"A"}, 0, b""
    while chunk := xml.read(_CHUNK_BYTES):
        cells = re.findall(_FILLED_CELL, overlap + chunk)
        columns.update(column for column, _ in cells)
        row, overlap = int(cells[-1][1]) if cells else row, chunk[-200:]
    return max(columns, key=lambda letters: (len(letters), letters)), row


def _compute_area(column: bytes, row: int) -> int:
    """Count the cells from A1 to ``row`` of the column with the letters ``column``."""
    width = 0
    for letter in column:
        width = 26 * width + 1 + letter - ord("A")
    return width * row
