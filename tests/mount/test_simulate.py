"""drowse simulate, from the command line."""

import csv
import io
import json

import pytest

PAPER_PRESETS = ["smartsaver", "best", "nvcache", "docked"]
JOULES_ALONE = ["--set", "disk.linger=off", "--set", "wear.pace=off"]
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
    assert (rows["timer"]["waits"], rows["timer"]["wait_seconds"]) == (2, 3.2)
    assert rows["drowse"]["joules_without_suspend"] - rows["drowse"]["disk_joules"] \
        == pytest.approx(170, abs=0.1)
    assert 12.5 < rows["drowse"]["stick_joules"] < 15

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
def test_on_joules_alone_drowse_matches_every_paper_and_nothing_beats_the_bound(
        drowse, scenario, size, near_the_bound):
    policies = ",".join([*PAPER_PRESETS, "drowse", "clairvoyant"])
    rows = by_policy(simulate(drowse, "--scenario", scenario, "--size", size, "--policy", policies,
                              *JOULES_ALONE, "--set", "flash.autosuspend=off"))
    joules = {name: row["joules"] for name, row in rows.items()}
    assert min(joules, key=joules.get) == "clairvoyant"
    assert joules["drowse"] <= min(joules[name] for name in PAPER_PRESETS)
    if near_the_bound:
        assert rows["drowse"]["over_bound"] <= 1.15


def test_the_ablation_shows_what_prefetching_earns(drowse):
    rows = by_policy(simulate(drowse, "--scenario", "networking", "--size", "256M", "--policy",
                              "drowse", "--ablate", *JOULES_ALONE))
    assert rows["prefetch.streams=off"]["joules"] > 2 * rows["drowse"]["joules"]


def default_run(drowse, scenario, size, *settings):
    options = [word for setting in settings for word in ("--set", setting)]
    return simulate(drowse, "--scenario", scenario, "--size", size, "--policy", "drowse",
                    *options)["results"][0]


@pytest.mark.unsanitized
@pytest.mark.parametrize("profile", ["dk23da", "nas"])
@pytest.mark.parametrize("scenario, size", [
    ("programming", "128M"), ("networking", "128M"), ("hoarding", "64M"), ("laptop", "1G"),
    ("server", "256M"), ("desktop", "1G"), ("photos", "1G"), ("tracks", "1G"), ("project", "1G"),
    ("seeking", "1G"), ("library", "16G")])
def test_the_default_waits_about_as_little_as_a_ten_minute_time_out_for_no_more_joules(
        drowse, scenario, size, profile):
    ours = default_run(drowse, scenario, size, f"disk.profile={profile}")
    patient = default_run(drowse, scenario, size, f"disk.profile={profile}", "disk.timeout=10m")
    assert ours["wait_seconds"] <= 1.25 * patient["wait_seconds"]
    assert ours["joules"] <= patient["joules"]
    assert (ours["disk_years"] or 5) >= 5


@pytest.mark.unsanitized
@pytest.mark.parametrize("scenario", ["photos", "tracks", "seeking"])
def test_a_person_waits_once_in_each_of_four_sittings(drowse, scenario):
    assert default_run(drowse, scenario, "1G")["waits"] == 4
    assert default_run(drowse, scenario, "1G", "disk.linger=off",
                       "disk.profile=dk23da")["waits"] > 8


@pytest.mark.unsanitized
def test_a_week_that_asks_for_more_starts_gets_only_its_share(drowse):
    weak = "wear.starts=50000"
    assert default_run(drowse, "server", "256M", weak)["busiest_week_spinups"] <= 50000 * 7 / 1826
    assert default_run(drowse, "server", "256M", weak, "wear.pace=off")["spinups"] > 300
