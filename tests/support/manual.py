"""The examples in the README and the manual."""

import re
import shlex
from pathlib import Path

PROJECT = Path(__file__).parents[2]


def blocks(text, language):
    return re.findall(rf"^ *```{language}\n(.*?)```", text, re.S | re.M)


def commands(text):
    """The words after `wakeband` of each such command."""
    lines = re.findall(
        r"^ *(?:sudo |\w+=\S+ )*(?:\S*/)?wakeband (.*)", text.replace("\\\n", ""), re.M
    )
    return [shlex.split(re.split(r" {3,}[a-z]| [&|>]", line)[0], comments=True) for line in lines]


def typed_commands(text):
    """Those in the shell blocks of some Markdown."""
    return commands("".join(blocks(text, "sh")))
