"""The docs lead somewhere, and name only commands, options and settings that exist."""

import re

import pytest

from rig.daemon import PROJECT

pytestmark = pytest.mark.unsanitized

PAGES = {page: page.read_text() for page in [*PROJECT.glob("*.md"), *PROJECT.glob("docs/*.md")]}


def prose(page):
    return re.sub(r"^```.*?^```", "", PAGES[page], flags=re.M | re.S)


def anchors(page):
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", prose(page), re.M)}


def links(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        yield link, (page.parent / name).resolve() if name else page, anchor


def test_every_link_leads_to_a_file_and_a_heading_in_it():
    assert not [f"{page.name}: {link}" for page in PAGES for link, target, anchor in links(page)
                if not target.exists() or (anchor and anchor not in anchors(target))]


def test_the_readme_leads_to_every_page():
    readme = PROJECT / "README.md"
    assert not set(PAGES) - {readme} - {target for _, target, _ in links(readme)}


def test_every_setting_that_is_named_exists(drowse):
    settings = set(drowse("--list-settings").stdout.split())
    sections = "|".join({name.split(".")[0] for name in settings})
    status_keys = set(re.findall(r"`([\w.]+)`", "".join(
        re.findall(r"^\| [^|]*", PAGES[PROJECT / "docs/commands.md"], re.M))))
    # In testing.md, `disk.motor` and its like are attributes of the rig's objects.
    named = {(page.name, name) for page, text in PAGES.items() if page.name != "testing.md"
             for name in re.findall(rf"`((?:{sections})\.\w\w\w+)[`= ]", text)}
    assert len(named) > 20
    assert not {(page, name) for page, name in named if name not in settings | status_keys}


def test_every_command_line_has_real_options(drowse):
    commands = re.findall(r"^  (\w+) ", drowse("--help").stdout, re.M)[:-1]
    helps = {command: drowse(command, "--help").stdout for command in commands}
    named = {(page.name, command, option) for page, text in PAGES.items()
             for command, rest in re.findall(rf"drowse ({'|'.join(commands)}) ([^`|;#\n]*)", text)
             for option in re.findall(r"--[a-z-]+", rest.split(" -- ")[0])}
    assert len(named) > 10
    assert not {(page, command, option) for page, command, option in named
                if option not in helps[command] + "--help"}


def test_the_examples_of_settings_are_accepted(drowse, tmp_path):
    text = PAGES[PROJECT / "docs/settings.md"] + PAGES[PROJECT / "docs/troubleshooting.md"]
    examples = re.findall(r"^```ini\n(.*?)^```", text, re.M | re.S)
    assert examples
    (tmp_path / "trace").write_text("drowse-trace 1\n0 power battery\n1000 sleep\n")
    for example in examples:
        (tmp_path / "example.conf").write_text(example)
        drowse("simulate", "trace", "--policy", "timer", "--config", "example.conf")
