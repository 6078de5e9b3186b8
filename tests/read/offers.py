"""Following the advice in a refusal."""

import re
import shlex

from coblock._cli import main


def as_keywords(flags):
    """The command's flags as the keywords of `read`."""
    context = main.commands["info"].make_context("info", ["INPUT", *shlex.split(flags)])
    given = (
        name for name in context.params if context.get_parameter_source(name).name != "DEFAULT"
    )
    return {name: context.params[name] for name in given if name != "inputs"}


def offered(error):
    """The keywords of each reading that a refusal lists."""
    return [as_keywords(flags) for flags in re.findall(r"^  (--.*)$", str(error), re.MULTILINE)]
