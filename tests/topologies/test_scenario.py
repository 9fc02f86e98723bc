import pytest

from mrsar.errors import InputError
from tests.topologies.helpers import SAMPLES, extending, written
from topologies.scenario import dump_scenario, load_scenario
from topologies.world import World


def test_extending_merges_mappings_and_null_removes(tmp_path):
    scenario = extending(tmp_path, "demo", "bearers: {leo: {loss: 0.1}}\nservices: {video: null}")
    assert (scenario.bearers["leo"].loss, scenario.bearers["leo"].rate_bps) == (0.1, 1e8)
    assert "video" not in scenario.services
    assert scenario.engine.priority


def test_atlantic_keeps_the_papers_options():
    engine = load_scenario("atlantic").engine
    assert (engine.priority, engine.keep_deadlines, engine.forecast) == (False, False, "oracle")


def test_paths_are_relative_to_the_file_and_survive_a_move(tmp_path):
    trace = written(tmp_path, (SAMPLES / "trace.csv").read_text(), "trace.csv")
    scenario = extending(tmp_path, "demo", "trace: trace.csv")
    (tmp_path / "elsewhere").mkdir()
    moved = load_scenario(written(tmp_path / "elsewhere", dump_scenario(scenario), "s.yaml"))
    assert moved.input_files() == [trace.resolve()]


def test_keys_may_have_any_case_and_pasted_spaces(tmp_path):
    assert extending(tmp_path, "demo", "Engine:\n\xa0 WINDOW_SLOTS:\xa04").engine.window_slots == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lod: 2", "line 3: lod: unknown key 'lod'; did you mean 'load'"),
        ("engine:\n  priorty: true", "line 4: .*did you mean 'priority'"),
        ("bearers: {leo: {rate_bsp: 1}}", "did you mean 'rate_bps'"),
        ("services: {web: {bearers: [loe]}}", "unknown bearer 'loe'; did you mean 'leo'"),
        ("services: {web: {chain: [filtre]}}", "did you mean 'filter'"),
        ("seed: 1\nLoad: .nan", "line 4: load: .*finite"),
        ("load: 1,25", "line 3: load: .*'1,25'"),
        ("load: 1\nLoad: 2", "line 4: the key 'load' is given twice"),
        ("engine:\n\tpriority: true", "line 4: .*spaces, not tabs"),
        ("name: \x1b", "not YAML"),
        ("engine: {window_slots: -1}", "window_slots"),
        ("gateways: {'a;b': {lat_deg: 0, lon_deg: 0}}", "a name has up to 64 letters"),
        ("functions: {f: {kind: command}}", "`command` goes with"),
        ("events: [{from_s: 2, until_s: 1}]", "until_s must come after"),
        ("events: [{aircraft: ac11}]", "did you mean 'ac1'"),
        ("start: 9999-12-31T23:59:59-10:00", "line 3: start: the year must be"),
        ("warmup_slots: 150", "leaves none of the 150 slots"),
        ("fleet: {files: [absent.csv]}", "absent.csv: No such file"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        World(extending(tmp_path, "demo", text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format: 2\nname: x", "format is 2; this release reads `format: 1`"),
        ("format: 1\nextends: s.yaml", "extends itself"),
        ("", "a scenario is a YAML mapping"),
    ],
)
def test_an_unusable_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(written(tmp_path, text, "s.yaml"))


def test_a_start_with_no_flight_in_the_air_says_when_they_fly():
    scenario = load_scenario("atlantic", flights=[SAMPLES / "track.csv"], start="2026-01-01")
    with pytest.raises(InputError, match="they fly from 2026-04-27T14:00:00Z"):
        World(scenario)
