"""The command reference, made from the command line's own definitions."""

import html
import inspect
import re
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from monoenv.__main__ import _assemble
from monoenv.cli import Exit

_EXIT_MEANINGS = {
    Exit.YES: "Yes, or done",
    Exit.NO: "No: proved infeasible, or an invalid certificate",
    Exit.BAD_INPUT: "Bad input. The message names the cause and the place",
    Exit.UNDECIDED: "Undecided: neither a certificate nor a proof that none exists",
    Exit.FAILED: "Something failed, such as a solver or a job. `MONOENV_DEBUG=1` shows where an "
    "unexpected error arose",
}


def _prose(text: str | None) -> str:
    """Turn help, which is plain text, into Markdown."""
    plain = html.escape(inspect.cleandoc(text or ""), quote=False)
    escaped = re.sub(r"[*_|\[\]]", lambda found: f"&#{ord(found[0])};", plain.replace("`", ""))
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", escaped)


def _is_option(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "option")


def _operand(parameter: Any) -> str:
    word = parameter.name.upper() + ("..." if parameter.nargs == -1 else "")
    return str(word if parameter.required else f"[{word}]")


def _row(parameter: Any, context: Any) -> str:
    name, default = f"`{_operand(parameter)}`", parameter.default
    if _is_option(parameter):
        name = ", ".join(f"`{flag}`" for flag in [*parameter.opts, *parameter.secondary_opts])
        if not parameter.is_flag:
            value = parameter.get_help_record(context)[0].split()[-1]
            value = re.sub(r"^list\[(.+)\]$", r"\1", value.strip("<>"))
            name += f"&nbsp;*{_prose(value.upper())}*" + ("…" if parameter.multiple else "")
        elif parameter.secondary_opts and default is not None:
            default = (parameter.opts if default else parameter.secondary_opts)[0]
        else:
            default = None
    shown = "required" if parameter.required else "" if default is None else f"`{default}`"
    return f"| {name} | {' '.join(_prose(parameter.help).split())} | {shown} |"


def _parameters(command: Any, path: str) -> Iterator[str]:
    context = command.make_context(path, [], resilient_parsing=True)
    panels: dict[str, list[str]] = {}
    for parameter in command.params:
        panel = parameter.rich_help_panel or ("Option" if _is_option(parameter) else "Argument")
        panels.setdefault(panel, []).append(_row(parameter, context))
    for panel, rows in panels.items():
        yield "\n".join([f"| {panel} | Meaning | Default |", "|---|---|---|", *rows])


def _sections(command: Any, path: str) -> Iterator[str]:
    children = getattr(command, "commands", {})
    operands = (
        ["COMMAND"] if children else [_operand(p) for p in command.params if not _is_option(p)]
    )
    yield f"{'#' * len(path.split())} {path}"
    yield _prose(command.help)
    yield f"```text\n{' '.join([path, *operands, '[OPTIONS]'])}\n```"
    yield from _parameters(command, path)
    for name, child in children.items():
        yield from _sections(child, f"{path} {name}")


def _root(loaded: str | None) -> Any:
    return get_command(_assemble(loaded))


def reference() -> str:
    """Return the list of commands, the exit codes, and a section for each command."""
    root = _root(None)
    listed = [
        f"| [`{name}`](#monoenv-{name}) | {_prose(command.help)} |"
        for name, command in root.commands.items()
    ]
    codes = [f"| {code.value} | {_EXIT_MEANINGS[code]} |" for code in Exit]
    blocks = [
        "\n".join(["| Command | Does |", "|---|---|", *listed]),
        "Before any command, `monoenv` takes:",
        *_parameters(root, "monoenv"),
        "## Exit codes",
        "\n".join(["| Code | Meaning |", "|---|---|", *codes, "| 130 | Interrupted |"]),
    ]
    for name in root.commands:
        blocks += _sections(_root(name).commands[name], f"monoenv {name}")
    return "\n\n".join(blocks)
