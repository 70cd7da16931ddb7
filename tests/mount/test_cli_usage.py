"""Help, usage errors, and that the manuals and the completion know every option."""

import re

import pytest

from rig import run
from rig.daemon import PROJECT

COMMANDS = ["mount", "unmount", "reload", "status", "flush", "sleep", "run", "adopt", "eject",
            "hoard", "why", "report", "record", "simulate", "check", "recover", "doctor"]


def test_help_lists_every_command_and_version_is_a_number(drowse):
    listed = re.findall(r"^  (\w+) ", drowse("--help").stdout, re.M)
    assert listed == [*COMMANDS, "drowse"]
    assert re.fullmatch(r"drowse \d+\.\d+\.\d+\n", drowse("--version").stdout)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_explains_itself_and_its_options_are_in_the_manuals(drowse, command):
    text = drowse(command, "--help").stdout
    assert text.startswith(f"Usage: drowse {command}")
    assert drowse("help", command).stdout == text

    manual = (PROJECT / "man/drowse.1.scd").read_text()
    entry = re.search(rf"^\*{command}\*.*?(?=^[*#])", manual, re.M | re.S).group()
    page = {"simulate": "simulator", "doctor": "devices"}.get(command, "commands")
    for option in re.findall(r"^ +(--[a-z-]+)", text, re.M):
        assert option in entry
        assert page != "commands" or option in (PROJECT / "docs/commands.md").read_text()


@pytest.mark.parametrize("arguments, says", [
    ([], "Usage: drowse COMMAND"),
    (["umount", "/"], "Did you mean 'unmount'?"),
    (["stauts"], "Did you mean 'status'?"),
    (["frobnicate"], "There is no command 'frobnicate'."),
    (["\033[2J"], "'\\x1b[2J'"),
    (["mount"], "mount needs SOURCE"),
    (["mount", ""], "SOURCE is empty"),
    (["mount", "a", "b", "c"], "'c' is one argument too many"),
    (["mount", "a", "--flash"], "--flash needs a value"),
    (["mount", "a", "--flash="], "--flash needs a value"),
    (["mount", "a", "--fast"], "no option --fast"),
    (["mount", "a", "-x"], "no option -x"),
    (["mount", "reports", "--set", "disk.colour=red"], "colour"),
    (["mount", "reports", "--set", "power.source=wind"], "battery"),
    (["status", "--json=yes"], "--json takes no value"),
    (["status", "--json", "--prometheus"], "Choose one"),
    (["flush", ""], "MOUNT is empty"),
    (["flush", "a", "b"], "'b' is one argument too many"),
    (["adopt"], "adopt needs a folder on the stick"),
    (["adopt", "a", "b", "--size", "lots"], "lots"),
    (["adopt", "a", "b", "--size", "1M"], "64 MiB is the least"),
    (["hoard", "a", "--dry-run", "--pin", "b"], "cannot pin"),
    (["hoard", "a", "b"], "'b' is one argument too many"),
    (["run", "ls", "-l"], "run needs -- and then a command"),
    (["run", "--"], "run needs -- and then a command"),
    (["run", "a", "b", "--", "true"], "'b' is one argument too many"),
    (["run", "--within", "soon", "--", "true"], "soon"),
    (["record"], "record needs FILE"),
    (["record", "a", ""], "FILE is empty"),
    (["record", "a", "b", "--duration", "soon"], "soon"),
])
def test_bad_usage_has_status_2_and_says_why(drowse, arguments, says):
    result = drowse(*arguments, check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert says in result.stderr
    assert "--help" in result.stderr


@pytest.mark.parametrize("command", ["unmount", "status", "flush", "sleep", "eject", "hoard",
                                     "why", "report"])
def test_a_path_outside_any_mount_is_named(drowse, command):
    result = drowse(command, "/proc", check=False)
    assert result.returncode == 1
    assert "/proc is not in a drowse mount" in result.stderr


def test_output_that_cannot_be_written_is_a_failure(drowse):
    result = run("sh", "-c", '"$0" --help >/dev/full', drowse.executable(), check=False)
    assert result.returncode == 1
    assert "No space left" in result.stderr


@pytest.mark.parametrize("words, expected", [
    (["re"], ["reload", "report", "record", "recover"]),
    (["mount", "/data", "--f"], ["--flash", "--foreground"]),
    (["hoard", "/data", "--list", "--d"], ["--dry-run"]),
    (["mount", "/data", "--set", "writeback.li"], ["writeback.limit="]),
    (["adopt", "/data", "--size", ""], []),
    (["run", "--w"], ["--within"]),
    (["run", "--within", "1h", "--", "sha256su"], ["sha256sum"]),
    (["run", "--", "ls", "--w"], []),
])
def test_bash_completes(drowse, words, expected):
    script = """source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                _drowse "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}" """
    result = run("bash", "-c", script, PROJECT / "src/cli/completion.bash", drowse.executable(),
                 *words)
    assert result.stdout.split() == expected
