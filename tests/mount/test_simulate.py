"""drowse simulate, from the command line."""

import csv
import io
import json

import pytest

PAPER_PRESETS = ["smartsaver", "best", "nvcache", "docked"]
CLOUDPHYSICS = "version,time,op,size,lbn\n1,0,28,4096,0\n1,500,2a,4096,800\n1,1000,28,4096,0\n"


def simulate(drowse, *arguments):
    return json.loads(drowse("simulate", *arguments, "--json").stdout)


def by_policy(output):
    return {row["policy"]: row for row in output["results"]}


def test_a_block_trace_gives_the_same_figures_in_each_format(drowse, tmp_path):
    trace = tmp_path / "a\x1b<b>.csv"
    trace.write_text(CLOUDPHYSICS)
    output = simulate(drowse, trace, "--size", "64M")
    rows = by_policy(output)
    assert output["workload"].endswith("a\\x1b<b>.csv") and not output["synthetic"]
    assert rows["always-on"]["joules"] == pytest.approx(1600, abs=0.1)
    assert (rows["timer"]["spinups"], rows["drowse"]["spinups"]) == (2, 0)
    assert rows["drowse"]["stick_joules"] == pytest.approx(170, abs=0.1)

    text = drowse("simulate", trace, "--size", "64M", "--format", "csv").stdout
    assert {row["policy"]: float(row["joules"]) for row in csv.DictReader(io.StringIO(text))} \
        == {name: row["joules"] for name, row in rows.items()}
    table = drowse("simulate", trace, "--size", "64M").stdout
    assert "\x1b" not in table and "Modelled" in table
    line = next(line for line in table.splitlines() if line.startswith("drowse"))
    assert line.split()[1:3] == ["64", str(round(rows["drowse"]["joules"]))]


def test_settings_reach_every_contender(drowse, tmp_path):
    (tmp_path / "t").write_text(CLOUDPHYSICS)
    rows = simulate(drowse, tmp_path / "t", "--set", "disk.profile=7k200", "--policy",
                    "always-on, best", "--size", "64M,1G")["results"]
    assert [(row["policy"], row["stick_bytes"]) for row in rows] \
        == [("always-on", None), ("best", 64 << 20), ("best", 1 << 30)]
    assert rows[0]["joules"] == pytest.approx(2000, abs=0.1)
    assert rows[1]["disk_joules"] > 250


@pytest.mark.parametrize("arguments, status, message", [
    ([], 2, "either a TRACE or --scenario"),
    (["--scenario", "nap"], 2, 'no scenario "nap"'),
    (["t", "--size", "1K"], 2, "not between 1 MiB"),
    (["t", "--policy", "mru"], 2, 'no policy "mru"'),
    (["t", "--set", "disk.timeout=soon"], 2, "disk.timeout cannot be"),
    (["missing"], 1, "cannot read missing"),
    (["/dev/null"], 1, "is empty"),
    (["/dev/zero"], 1, "/dev/zero:1:"),
    (["t"], 1, "t:5: field 4"),
])
def test_bad_input_is_explained(drowse, tmp_path, arguments, status, message):
    (tmp_path / "t").write_text(CLOUDPHYSICS + "1,1001,28,many,0\n")
    result = drowse("simulate", *arguments, check=False, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr


def test_a_scenario_is_labelled_synthetic_and_repeats_for_its_seed(drowse):
    first, again, other = (simulate(drowse, "--scenario", "hoarding", "--seed", seed, "--policy",
                                    "drowse")
                           for seed in ("7", "7", "8"))
    assert first["synthetic"] and first == again
    assert first["results"] != other["results"]


@pytest.mark.parametrize("scenario, size, near_the_bound", [
    ("programming", "256M", False), ("networking", "256M", False), ("laptop", "1G", True),
    pytest.param("server", "256M", True, marks=pytest.mark.unsanitized),
    pytest.param("desktop", "1G", False, marks=[pytest.mark.unsanitized, pytest.mark.limit(600)]),
])
def test_the_default_matches_every_paper_and_nothing_beats_the_bound(drowse, scenario, size,
                                                                     near_the_bound):
    policies = ",".join([*PAPER_PRESETS, "drowse", "clairvoyant"])
    rows = by_policy(simulate(drowse, "--scenario", scenario, "--size", size, "--policy", policies))
    joules = {name: row["joules"] for name, row in rows.items()}
    assert min(joules, key=joules.get) == "clairvoyant"
    assert joules["drowse"] <= min(joules[name] for name in PAPER_PRESETS)
    if near_the_bound:
        assert rows["drowse"]["over_bound"] <= 1.15


def test_the_ablation_shows_what_prefetching_earns(drowse):
    rows = by_policy(simulate(drowse, "--scenario", "networking", "--size", "256M", "--policy",
                              "drowse", "--ablate"))
    assert rows["prefetch.streams=off"]["joules"] > 2 * rows["drowse"]["joules"]
