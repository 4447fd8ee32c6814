"""A hook for MkDocs: `math` blocks become MathML, which browsers draw with no script or network."""

import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: object) -> str:
    def as_mathml(block: re.Match[str]) -> str:
        return f"<div>{convert(block[1], display='block')}</div>"

    return re.sub(r"```math\n(.*?)\n```", as_mathml, markdown, flags=re.DOTALL)
