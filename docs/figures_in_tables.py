"""A hook for MkDocs: a narrow column may not break a figure such as 1.1e-6 at its minus sign."""

import re


def on_page_content(html: str, **_: object) -> str:
    def unbroken(cell: re.Match[str]) -> str:
        return re.sub(r"[\d.]+e-\d+", r'<span class="figure">\g<0></span>', cell[0])

    return re.sub(r"<td>.*?</td>", unbroken, html)
