"""pandapower nets from JSON, Excel and SimBench."""

import copy
import io
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pandapower
import pandas as pd
from pandapower.io_utils import PPJSONDecoder, from_dict_of_dfs

from gridsense.errors import InputError, suggestion
from gridsense.files.reading import foreign_reader, parse_json, read_bytes, read_text
from gridsense.files.tables import column_name
from gridsense.files.tracking import PathLike
from gridsense.files.workbooks import check_workbook
from gridsense.formats.pandapower.controllers import Controllers, saved_controllers
from gridsense.formats.pandapower.taps import apply_simbench_taps

MAX_NESTING = 60

# The modules that a file may name.
# pandapower imports whatever module a file names before it checks the class, and importing runs code.
_DATA_MODULES = frozenset(
    [
        "builtins",
        "numpy",
        "pandas",
        "pandas.core.frame",
        "pandas.core.series",
        "pandas.core.indexes.base",
        "pandas.core.indexes.range",
        "pandapower.auxiliary",
        "geopandas.geodataframe",
        "shapely",
        "networkx",
    ]
)
_CLASSES_OF_CODE = frozenset({"function", "method"})
# These hold objects of any class, and a plain power flow runs none of them.
_OBJECT_TABLES = ("controller", "protection", "output_writer")


@cache
def empty_net() -> Any:
    """A net with every table and no row, to be copied and never changed. Making one takes longer than a power flow."""
    return pandapower.create_empty_network()


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Silence pandapower's log and warnings; what matters to the user becomes a note or an error."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def _screen(value: Any, place: str, depth: int = 0) -> None:
    """Refuse a file that names code, at any depth of JSON inside JSON strings."""
    if depth > MAX_NESTING:
        raise InputError(f"{place} is nested deeper than the limit of {MAX_NESTING}. Save it again.")
    if isinstance(value, str):
        _screen_text(value, place, depth)
    elif isinstance(value, dict):
        if "_module" in value:
            _check_class(value, place)
        for item in value.values():
            _screen(item, place, depth + 1)
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, str | dict | list):
                _screen(item, place, depth + 1)


def _screen_text(text: str, place: str, depth: int) -> None:
    """Screen a string that may itself be JSON."""
    may_be_json = text.lstrip().startswith(("{", "[", '"'))
    may_name_code = may_be_json and ("_module" in text or "\\u" in text)  # escapes could spell _module
    if not may_name_code:
        return
    try:
        inner = json.loads(text)
    except ValueError:
        if "_module" not in text:
            return
        raise InputError(f"{place} holds a damaged table. Save it again with pandapower.") from None
    _screen(inner, place, depth + 1)


def _check_class(entry: dict[str, Any], place: str) -> None:
    """Refuse a saved object that is not plain data."""
    module = str(entry["_module"])
    name = str(entry.get("_class"))
    content = entry.get("_object")
    is_pandapower_control = module.startswith("pandapower.control.")
    if name in _CLASSES_OF_CODE or not (module in _DATA_MODULES or is_pandapower_control):
        raise InputError(
            f"{place} refers to the code {module}.{name}, and files are read only as data. Remove that "
            "object, or load the net in Python and pass it to gridsense there."
        )
    if name in ("DataFrame", "Series", "pandapowerNet") and isinstance(content, str):
        parse_json(content, f"{place}, in a {name}")  # pandapower would open anything else as a path


def _without_objects(tables: dict[str, Any]) -> tuple[dict[str, Any], Controllers]:
    """The tables that are data, and the net's controllers."""
    data = {name: table for name, table in tables.items() if name not in _OBJECT_TABLES}
    return data, saved_controllers(tables.get("controller"))


@cache
def _saved_empty_tables() -> dict[str, Any]:
    saved = json.loads(pandapower.to_json(empty_net()))["_object"]
    return {name: table for name, table in saved.items() if isinstance(empty_net()[name], pd.DataFrame)}


def _decoded(document: dict[str, Any]) -> Any:
    """What `pandapower.from_json` gives. That spends most of its time on a small net in making empty tables."""
    tables = document.get("_object")
    if document.get("_class") != "pandapowerNet" or not isinstance(tables, dict):
        return pandapower.from_json(io.StringIO(json.dumps(document)))  # an older format
    empty = _saved_empty_tables()
    own = {name: table for name, table in tables.items() if name not in empty or table != empty[name]}
    net = copy.deepcopy(empty_net())
    net.update(json.loads(json.dumps(own), cls=PPJSONDecoder))
    pandapower.convert_format(net)
    return net


def read_json_net(path: PathLike) -> tuple[Any, Controllers]:
    """The net in a file from `pandapower.to_json`, and its controllers, which are left out of it."""
    place = str(path)
    document = parse_json(read_text(path), place)
    if not isinstance(document, dict) or not (document.get("_class") == "pandapowerNet" or "bus" in document):
        raise InputError(f"{place} is not a pandapower net. Save the net with pandapower.to_json.")
    controllers = Controllers()
    with foreign_reader(place, "a pandapower net", "Save it again with pandapower.to_json."), quiet_pandapower():
        if isinstance(document.get("_object"), dict):
            document["_object"], controllers = _without_objects(document["_object"])
        _screen(document, place)
        return _decoded(document), controllers


def _tidied(sheet: pd.DataFrame, known_columns: set[str]) -> pd.DataFrame:
    """A table after editing by hand: without its empty rows, and with its columns spelt as pandapower does."""

    def respelt(name: object) -> object:
        plain = column_name(str(name).strip())
        return plain if plain in known_columns else name

    sheet = sheet.rename(columns=respelt)
    is_empty = sheet.index.isna() & sheet.isna().all(axis=1)
    if not is_empty.any():
        return sheet
    return sheet[~is_empty].set_axis(sheet.index[~is_empty].astype(int))


def read_excel_net(path: PathLike) -> tuple[Any, Controllers]:
    """The net in a file from `pandapower.to_excel`, and its controllers, which are left out of it."""
    place = str(path)
    data = read_bytes(path)
    check_workbook(data, place)
    with foreign_reader(place, "a pandapower net", "Save it again with pandapower.to_excel."), quiet_pandapower():
        sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0, engine="openpyxl")
        if "bus" not in sheets:
            raise InputError(f"{place} has no sheet named bus. Save the net with pandapower.to_excel.")
        sheets, controllers = _without_objects(sheets)
        empty = copy.deepcopy(empty_net())
        for name, sheet in sheets.items():
            if isinstance(empty.get(name), pd.DataFrame):
                sheets[name] = _tidied(sheet, set(empty[name].columns))
            _screen(sheet.select_dtypes("object").to_numpy().tolist(), place)
        net = from_dict_of_dfs(sheets)
        pandapower.convert_format(net, drop_invalid_geodata=True)
        return net, controllers


def read_simbench_net(code: str) -> Any:
    """The SimBench grid with this code."""
    try:
        import simbench
    except ImportError:
        raise InputError(
            f"'{code}' is a SimBench code, which needs the simbench extra. In your clone of gridsense run: "
            'pip install ".[simbench]"'
        ) from None
    codes = {known.lower(): known for known in simbench.collect_all_simbench_codes()}
    if code.lower() not in codes:
        hint = suggestion(code, codes)
        raise InputError(f"SimBench has no grid '{code}'.{hint} Its codes look like 1-MV-rural--0-sw.")
    with quiet_pandapower():
        net = simbench.get_simbench_net(codes[code.lower()])
        apply_simbench_taps(net)
        return net
