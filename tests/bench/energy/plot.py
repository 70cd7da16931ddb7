"""An SVG timeline of when each contender's disk was spinning."""

from html import escape

from . import scenario
from .outing import Outing, Result

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW, _BAR = 860, 90, 740, 40, 44, 20
_SPINNING, _ASLEEP, _INK = "#e08a3c", "#d5e3f0", "#222"


def _text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" height="{height}" fill="{colour}"/>'


def _row(name: str, result: Result, y: int, scale: float) -> list[str]:
    marks = sorted({round(_LEFT + each.at_s * scale) for each in result.requests})
    ticks = "".join(f"M{x} {y + _BAR + 2}v6" for x in marks)
    return [_text(_LEFT - 10, y + 15, name, "end"), _box(_LEFT, y, _RIGHT - _LEFT, _BAR, _SPINNING),
            *(_box(_LEFT + start * scale, y, (end - start) * scale, _BAR, _ASLEEP)
              for start, end in result.disk.sleeps),
            f'<path d="{ticks}" stroke="{_INK}"/>',
            _text(_WIDTH - 50, y + 15, f"{result.disk.joules:,.0f} J", "end")]


def timeline(outing: Outing) -> str:
    scale = (_RIGHT - _LEFT) / outing.seconds
    bottom = _TOP + _ROW * len(outing.results)
    parts = [_box(0, 0, _WIDTH, bottom + 60, "#fff"), _text(_WIDTH - 50, 24, "disk", "end")]
    for step in (step for lane in scenario.on_battery(outing.seconds) for step in lane):
        if step.label:
            x = _LEFT + step.at_s * scale
            parts += [_text(x, 24, step.label, "middle"), _box(x, 29, 1, 8, _INK)]
    for number, (name, result) in enumerate(outing.results.items()):
        parts += _row(name, result, _TOP + _ROW * number, scale)
    minutes = int(outing.seconds // 60)
    for minute in range(0, minutes + 1, max(1, minutes // 5)):
        parts.append(_text(_LEFT + minute * 60 * scale, bottom + 8, f"{minute} min", "middle"))
    for x, width, colour, words in ((_LEFT, 14, _SPINNING, "spinning"),
                                    (_LEFT + 110, 14, _ASLEEP, "asleep"),
                                    (_LEFT + 210, 1, _INK, "requests in the kernel's counters")):
        parts += [_box(x, bottom + 30, width, 12, colour), _text(x + width + 6, bottom + 41, words)]
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 60}" '
        f'font-family="sans-serif" font-size="13" fill="{_INK}">',
        "<title>When each contender's disk was spinning</title>", *parts, "</svg>\n"])
