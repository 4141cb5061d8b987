"""Lets MkDocs build the same pages that GitHub shows, and lists the public names for it."""

import re
from importlib import import_module

from latex2mathml.converter import convert

EQUATION = re.compile(r"^```math\n(.*?)^```", re.M | re.S)
PUBLIC_NAMES = re.compile(r"<!-- public names of (\S+) -->")
CODE = re.compile(r"`[^`\n]+`")


def equation(found):
    """Browsers draw MathML themselves, so no script or font has to come with the manual."""
    mathml = convert(found[1], display="block")
    if unknown := re.findall(r">(\\[a-zA-Z]+)<", mathml):
        raise ValueError(f"Unknown LaTeX {unknown} in: {found[1]}")
    mathml = re.sub("<mi>(log|ln)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
    return f'<div class="equation">{mathml}</div>'


def public_names(found):
    """Each under the module that defines it, since the lazy names hide that from mkdocstrings."""
    module = import_module(found[1])
    things = (getattr(module, name) for name in sorted(module.__all__, key=str.lower))
    return "\n\n".join(
        f"::: {thing.__module__}.{thing.__name__}\n    options:\n      heading_level: 3"
        for thing in things
        if callable(thing)
    )


def on_page_markdown(markdown, **_):
    markdown = PUBLIC_NAMES.sub(public_names, EQUATION.sub(equation, markdown))
    markdown = CODE.sub(lambda code: code[0].replace(r"\|", "|"), markdown)  # escaped for GitHub
    return markdown.replace("<details>", '<details markdown="1">')
