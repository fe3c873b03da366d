"""A report as one HTML page. Every string is escaped, so users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

from controller import __version__
from controller.report.blocks import Bars, Block, Plot, Table
from controller.report.svg import bars_svg, plot_svg

_COLOURS = ("#14a394", "#8468ee", "#3b82f6", "#e08a1e", "#dc4c64", "#7c8896", "#84a018", "#c455c9", "#f2c200")
_STYLE = """
:root { color-scheme: light dark; --page: #fff; --text: #17202a; --soft: #5a6675; --line: #e1e5ea; }
@media (prefers-color-scheme: dark) { :root { --page: #141a22; --text: #e8edf2; --soft: #9aa8b8; --line: #2d3947; } }
body { max-width: 940px; margin: 0 auto; padding: 16px; background: var(--page); color: var(--text);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; } h2 { margin: 28px 0 6px; font-size: 1.05rem; }
footer { margin-top: 24px; color: var(--soft); font-size: .8rem; }
.wide { overflow-x: auto; } .legend span { margin-right: 14px; font-size: .85rem; white-space: nowrap; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 20px 3px 0; border-bottom: 1px solid var(--line); text-align: right; overflow-wrap: normal; }
td:not(.left) { white-space: nowrap; } .left { text-align: left; }
svg { display: block; min-width: 640px; text-anchor: middle; } svg text { fill: var(--soft); font-size: 12px; }
svg text[text-anchor] { text-anchor: end; }
.rule { stroke: var(--line); } .zero { stroke: var(--soft); }
polyline { fill: none; stroke: currentColor; stroke-width: 2; stroke-linejoin: round; }
.dashed { stroke-dasharray: 6 4; } polygon, rect, circle { fill: currentColor; }
.stack { opacity: .7; } .band { opacity: .2; }
""" + "".join(f".s{index} {{ color: {colour}; }}" for index, colour in enumerate(_COLOURS))


def _row(tag: str, cells: Sequence[str], left: Sequence[int]) -> str:
    classes = (' class="left"' if column in left else "" for column in range(len(cells)))
    return (
        "<tr>"
        + "".join(f"<{tag}{side}>{escape(cell)}</{tag}>" for side, cell in zip(classes, cells, strict=True))
        + "</tr>"
    )


def _block(block: Block) -> str:
    names: list[str] = []
    colours: Sequence[int] = ()
    match block:
        case Table():
            rows = "".join(_row("td", row, block.left) for row in block.rows)
            body = f"<table>{_row('th', block.header, block.left)}{rows}</table>"
        case Plot():
            body, names, colours = plot_svg(block), [line.name for line in block.lines], block.colours
        case Bars():
            body, names, colours = bars_svg(block), list(block.series), block.colours
        case _:
            return f"<p>{escape(block if isinstance(block, str) else block.text)}</p>"
    named = zip(colours or range(len(names)), names, strict=True)
    keys = (f'<span><b class="s{index}">&#9632;</b> {escape(name)}</span> ' for index, name in named)
    legend = f'<div class="legend">{"".join(keys)}</div>' if len(names) > 1 else ""
    return f'<h2>{escape(block.title)}</h2>{legend}<div class="wide">{body}</div>'


def render(title: str, blocks: Iterable[Block]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n<body><h1>{escape(title)}</h1>\n"
        + "\n".join(map(_block, blocks))
        + f"\n<footer>Made by Windkeep {__version__}.</footer></body></html>\n"
    )
