"""Problem files: reading a TOML file into a `Problem` and the arguments of `minimize`."""

import contextlib
import importlib
import inspect
import re
import sys
import tomllib
import traceback
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs

from hierbb.interop.expressions import Formula
from hierbb.interop.toml_formulas import Scope
from hierbb.interop.toml_scenarios import check_used
from hierbb.mads import Options
from hierbb.problem import BaseStage, Command, Constraint, Linear, Objective, Problem, Stage
from hierbb.problem.checks import blaming, unknown
from hierbb.problem.stages import FunctionStage
from hierbb.problem.variables import KINDS
from hierbb.results.text import MEGABYTE, read_text
from hierbb.running import minimize

_PYTHON_ONLY = ("problem", "callback", "executor")
SETTINGS = tuple(key for key in inspect.signature(minimize).parameters if key not in _PYTHON_ONLY)
_TOP = (*SETTINGS, "pareto", "title")

#: What `type` may be. The first is the default.
VARIABLE_TYPES: dict[str, type] = {**KINDS}
FUNCTION_TYPES: dict[str, type] = {"stage": Stage, "constraint": Constraint, "objective": Objective}
_KEY_OF_FIELD = {"fn": "function", "argv": "command"}
_NAME_LISTS = ("needs", "constraints")

MAX_BYTES = 4 * MEGABYTE
#: The parser's time and memory grow with the square of the number of parts in a dotted key.
MAX_DEPTH = 100
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_PART}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}", re.M)
_CATALOGUE = re.compile(r"\b(?:values|choices)[ \t]*+=[ \t]*+\[([\s\d.,eE_+-]*+)\]")
#: By pattern in a line that does not parse: the likely cause.
_CAUSES = {
    r"[\u2018\u2019\u201c-\u201e]": "use straight quotation marks",
    r"[\u00a0\u202f\u200b\ufeff]": "the line holds an invisible character: type its spaces again",
    r"[\u2212\u2013]": "write a minus sign as a hyphen",
    r'"[^"]*\\': "put text with backslashes in single quotes, such as 'C:\\models'",
    r"=\s*[+-]?\d+,\d": "write numbers with a decimal point and no thousands separators",
    r"[=\[,]\s*[+-]?(\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "put text in quotation marks",
    r"^\s*\w*[^\W\x00-\x7f]\w*\s*=": "put a key with accents in quotation marks",
    r"^\s*\[stages\]": "start each stage with [[stages]]",
}


@attrs.frozen
class ProblemFile:
    """What a problem file declares."""

    problem: Problem
    #: Arguments of `minimize`. Paths are absolute.
    settings: Mapping[str, Any]
    #: The constraints that stand for further objectives.
    pareto: tuple[str, ...] = ()


@contextlib.contextmanager
def opened(path: Path, document: Mapping[str, Any] | None = None) -> Iterator[ProblemFile]:
    """Read the file, and work in its folder, so that every path in it is relative to it.

    A `document` stands for its content.
    """
    absolute = path.absolute()
    with blaming(str(path)):
        document = _document(path) if document is None else document
    with contextlib.chdir(absolute.parent):
        with blaming(str(path)):
            try:
                settings = _settings(document, absolute)
                problem = problem_of(document, absolute.parent)
                check_used(document)
                if "surrogate" in document:
                    settings["options"] = _with_surrogate(document, settings, absolute.parent)
                pareto = _pareto(document)
            except OverflowError:
                raise ValueError("a whole number is too large") from None
        yield ProblemFile(problem, settings, pareto)


def journal_of(path: Path) -> Path | None:
    """Where runs of this file are stored. None of the user's code is imported."""
    with blaming(str(path)):
        return _journal(_document(path), path)


def _document(path: Path) -> dict[str, Any]:
    document = read_toml(path)
    check_keys(document, ["variables", "stages", "linear", "surrogate", "data", "scenarios", *_TOP])
    stages = document.get("stages")
    for table in [*(stages if isinstance(stages, list) else []), document.get("options")]:
        if isinstance(table, dict) and (late := [key for key in table if key in _TOP]):
            raise ValueError(f"the setting {late[0]!r} must stand above the first [table]")
    return document


def read_toml(path: Path) -> dict[str, Any]:
    """The parsed file. A syntax error quotes its line, and names the likely cause."""
    text = re.sub(r"\r\n?", "\n", read_text(path, MAX_BYTES))
    try:
        if _DEEP_KEY.search(text):
            raise ValueError(f"a key is over the limit of {MAX_DEPTH} dotted parts")
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}{_context(str(error), text)}") from None
    except RecursionError:
        raise ValueError("lists or tables are nested too deeply") from None
    _warn_of_commas(text, path)
    return document


def _warn_of_commas(text: str, path: Path) -> None:
    """`[8, 12,5]` is valid, but has three values where its uneven spacing suggests two."""
    for values in _CATALOGUE.findall(re.sub(r"(?m)^[ \t]*+#.*", "", text)):
        if (tight := re.search(r"\d,\d", values)) and re.search(r"\d,[ \t]++[+-]?\d", values):
            near = values[max(tight.start() - 20, 0) : tight.end() + 20]
            warnings.warn(
                f"{path.name}: every comma in {near!r} separates two values: write numbers with "
                "a decimal point and no thousands separators",
                stacklevel=2,
            )


def _context(message: str, text: str) -> str:
    place = re.search(r"at line (\d+), column \d+\)$", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:200]
    causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, line))
    return "".join(f"\n  {part}" for part in (line.strip(), next(causes, "")) if part)


def _settings(document: Mapping[str, Any], path: Path) -> dict[str, Any]:
    settings = {key: document[key] for key in SETTINGS if key in document}
    settings["journal"] = _journal(document, path)
    if "folders" in settings:
        settings["folders"] = _beside(path, "folders", settings["folders"])
    if "known" in settings:
        known = settings["known"] if isinstance(settings["known"], list) else [settings["known"]]
        settings["known"] = [_beside(path, "known", source) for source in known]
    if not isinstance(settings.get("progress", True), bool):
        raise ValueError(f"progress must be true or false, not {settings['progress']!r}")
    if "options" in settings:
        with blaming("options"):
            settings["options"] = build(Options, settings["options"])
    return settings


def _with_surrogate(
    document: Mapping[str, Any], settings: Mapping[str, Any], folder: Path
) -> Options:
    with blaming("surrogate"):
        surrogate = problem_of({**document, "stages": document["surrogate"]}, folder)
    options: Options = settings.get("options", Options())
    return attrs.evolve(options, surrogate=surrogate)


def _pareto(document: Mapping[str, Any]) -> tuple[str, ...]:
    names = document.get("pareto", [])
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError(f'pareto must be a list of constraints such as ["sag"], not {names!r}')
    return tuple(names)


def _journal(document: Mapping[str, Any], path: Path) -> Path | None:
    journal = document.get("journal", True)
    if isinstance(journal, bool):
        return path.with_suffix(".jsonl") if journal else None
    return _beside(path, "journal", journal)


def _beside(path: Path, key: str, value: object) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError(f"{key} must be a path in quotation marks, not {value!r}")
    return path.parent / Path(value).expanduser()


def problem_of(document: Mapping[str, Any], folder: Path) -> Problem:
    """The problem that a parsed file declares. Its modules are looked for in `folder` first."""
    for key, form in (("variables", "a [variables] table"), ("stages", "a [[stages]] table each")):
        if key not in document:
            raise ValueError(f"the key {key!r} is missing: add {form}")
    if not isinstance(document["stages"], list):
        raise ValueError("stages must be a list: start each stage with [[stages]]")
    if isinstance(own := document["variables"], dict) and isinstance(own.get("title"), str):
        raise ValueError("the setting 'title' must stand above the first [table]")
    variables = _variables(document["variables"])
    scope, stages = Scope.of(document, folder), list[BaseStage]()
    for entry in document["stages"]:
        stages.append(_stage(entry, stages, scope, folder))
    with blaming("linear"):
        if not isinstance(tables := document.get("linear", []), list):
            raise ValueError("expected a list: start each constraint with [[linear]]")
        linear = [build(Linear, table) for table in tables]
    problem = Problem(variables, stages, linear=linear, title=document.get("title"))
    for k, stage in enumerate(problem.stages):
        idle = not problem.produces[k] and k not in problem.needed_by
        if idle and isinstance(getattr(stage, "fn", None), Formula):
            raise ValueError(
                f'stage {stage.name!r}: nothing reads this formula: add type = "objective", '
                "or a limit"
            )
    return problem


def _variables(entries: object) -> Any:
    if isinstance(entries, list):
        return [variable_of(index, entry) for index, entry in enumerate(entries)]
    with blaming("variables"):
        table = _table(entries)
    return {name: variable_of(name, entry) for name, entry in table.items()}


def variable_of(label: object, entry: object) -> object:
    with blaming(f"variable {label!r}"):
        if isinstance(entry, dict):
            implied = {"type": "categorical"} if "choices" in entry else {}
            implied |= {"type": "discrete"} if "values" in entry else {}
            return build(_type(implied | entry, VARIABLE_TYPES), entry, also=["type"])
        if isinstance(entry, list) and len(entry) == 2:
            return entry
        hint = ": decimals take a point" if isinstance(entry, list) and len(entry) > 2 else ""
        raise ValueError(f"expected [low, high] or {{low = ..., high = ...}}, not {entry!r}{hint}")


def _stage(entry: object, earlier: Sequence[BaseStage], scope: Scope, folder: Path) -> BaseStage:
    number = len(earlier) + 1
    with blaming(f"stage {entry.get('name', number) if isinstance(entry, dict) else number!r}"):
        table = _table(entry)
        written = isinstance(table.get("formula"), str)
        if ("command" in table) + ("function" in table) + written != 1:
            classes = [Command, *FUNCTION_TYPES.values()]
            check_keys(table, sorted({"type"}.union(*map(_fields, classes))))
            raise ValueError("give one of the keys 'command', 'function' and 'formula', as text")
        table = scope.resolved(table, earlier)
        if written:
            table = {"type": _implied_type(table)} | table
        if isinstance(levels := table.get("fidelities"), dict):
            table = table | {"fidelities": dict(map(_level, levels.items()))}
        stage: BaseStage = _command(table) if "command" in table else _function_stage(table, folder)
        return stage


def _implied_type(table: Mapping[str, Any]) -> str:
    """That of a formula, by its keys. With none of them, it is there for other stages to read."""
    if table.keys() & {"constraints", "objective"}:
        raise ValueError("a formula gives one value, so it takes no 'constraints' or 'objective'")
    own = {
        name: _fields(cls).keys() - _fields(FunctionStage) for name, cls in FUNCTION_TYPES.items()
    }
    return next((name for name in ("constraint", "objective") if own[name] & table.keys()), "stage")


def _level(item: tuple[str, Any]) -> tuple[Any, Any]:
    """A key is always text in TOML. One that is written as a number is taken for one."""
    level, cost = item
    if isinstance(cost, dict):
        raise ValueError('put a level with a point in quotation marks, as in {"0.5" = 1, "1" = 9}')
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e-?[0-9]+)?", level):
                return kind(level), cost
    return level, cost


def _command(table: Mapping[str, Any]) -> Any:
    if not isinstance(table["command"], list):
        raise ValueError(
            'command must be a list such as ["./simulate", "{width}"], as no shell splits it'
        )
    command = build(Command, table)
    command.check_tables()  # before a formula asks for its entries
    return command


def _function_stage(table: Mapping[str, Any], folder: Path) -> Any:
    cls = _type(table, FUNCTION_TYPES)
    for key in sorted(table.keys() - _fields(cls)):
        if owners := [name for name, other in FUNCTION_TYPES.items() if key in _fields(other)]:
            raise ValueError(f'the key {key!r} needs type = "{owners[0]}"')
    function = table["function"]
    function = function if isinstance(function, Formula) else find_function(function, folder)
    return build(cls, {**table, "function": function}, also=["type"])


def build(cls: type, table: object, also: Collection[str] = ()) -> Any:
    """An instance of the attrs class `cls`. The keys in `also` are valid, and not passed on."""
    entries = _table(table)
    fields = _fields(cls)
    check_keys(entries, [*fields, *also])
    for key, field in fields.items():
        if key not in entries:
            if field.default is attrs.NOTHING:
                raise ValueError(f"the key {key!r} is missing")
        elif isinstance(field.default, bool) and not isinstance(entries[key], bool):
            raise ValueError(f"{key} must be true or false, not {entries[key]!r}")
        elif key in _NAME_LISTS and not isinstance(entries[key], list | dict | str):
            raise ValueError(f"{key} must be a list of names, not {entries[key]!r}")
    return cls(**{fields[key].alias: value for key, value in entries.items() if key in fields})


def check_keys(table: Mapping[str, Any], valid: Collection[str]) -> None:
    for key in table:
        if key not in valid:
            raise ValueError(unknown("key", key, valid))


def _fields(cls: type) -> dict[str, Any]:
    return {_KEY_OF_FIELD.get(f.alias, f.alias): f for f in attrs.fields(cls) if f.init}


def _table(entry: object) -> dict[str, Any]:
    if not isinstance(entry, dict):
        raise ValueError(f"expected a table of keys and values, not {entry!r}")
    return entry


def _type(table: Mapping[str, Any], types: Mapping[str, type]) -> type:
    name = table.get("type", next(iter(types)))
    if not isinstance(name, str) or name not in types:
        raise ValueError(unknown("type", name, types))
    return types[name]


def find_function(reference: object, folder: Path) -> Callable[..., Any]:
    """The function called `module:function`. Modules in `folder` come first."""
    module_name, _, path = str(reference).partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in f"{module_name}.{path}".split(".")):
        raise ValueError(f"function must have the form 'module:function', not {reference!r}")
    found: Any = _module(module_name, folder)
    origin = getattr(found, "__file__", None) or module_name
    for name in path.split("."):
        if not hasattr(found, name):
            public = [k for k in dir(found) if k[0] != "_" and callable(getattr(found, k, None))]
            raise ValueError(f"{origin}: {unknown('function', name, public)}")
        found = getattr(found, name)
    if not callable(found):
        raise ValueError(f"{reference} is not a function")
    function: Callable[..., Any] = found
    return function


def _module(name: str, folder: Path) -> ModuleType:
    # The entry stays, for imports made inside functions and for workers, which inherit the path.
    if sys.path[:1] != [str(folder)]:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name.partition(".")[0]:
            beside = sorted(path.stem for path in folder.glob("*.py"))
            hint = unknown("module", name, beside) if beside else f"no module {name!r}"
            raise ValueError(f"{hint} (looked in {folder} and installed packages)") from None
        raise ValueError(
            f"importing {name} raised {type(error).__name__}: {error}{_place(error, folder)}"
        ) from None
    own = folder / f"{name}.py"
    if own.is_file() and Path(getattr(module, "__file__", None) or "").resolve() != own.resolve():
        raise ValueError(f"another module called {name!r} is already in use: rename {own}")
    return module


def _place(error: BaseException, folder: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(folder)]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
