import copy
import io
import json
import pickle

import numpy as np
import pytest

import sojourn as sj
from sojourn.cli import main

RNG = np.random.default_rng(5)
GAPS = RNG.exponential(2, 2000)
TIMES, KINDS = np.cumsum(GAPS), RNG.choice(["web", "batch"], 2000, p=[0.75, 0.25])
SECONDS = RNG.gamma(2, np.where(KINDS == "web", 0.25, 1))
ARRIVALS = {"data": "log.csv", "column": "at", "phases": 1}
SERVICE = {"data": "log.csv", "column": "seconds", "phases": 2}


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    rows = zip(TIMES, KINDS, SECONDS, GAPS, np.cumsum(np.ceil(4 * GAPS)), np.ceil(2 * SECONDS), strict=True)
    lines = ["at,kind,seconds,gap,slot,slots", *(",".join(map(str, row)) for row in rows), ",web,,,,"]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    monkeypatch.chdir(tmp_path)


def fcfs(**keys):
    return sj.from_dict({"model": "fcfs", "arrivals": ARRIVALS, "service": SERVICE} | keys)


def test_a_model_file_finds_its_data_beside_it_and_passes_warnings_on(tmp_path, monkeypatch):
    text = 'model = "fcfs"\nARRIVALS = { Data = "log.csv", Column = "AT" }\n[service]\ndata = "log.csv"\ncolumn = 2'
    (tmp_path / "m.toml").write_text(text)
    monkeypatch.chdir(tmp_path.parent)
    model = sj.load(tmp_path / "m.toml")
    assert model == sj.load(tmp_path / "m.toml") == sj.from_dict(model.to_dict())
    assert model.service == sj.fit_durations(SECONDS).process
    assert model.offered_load() == pytest.approx(SECONDS.mean() / GAPS[1:].mean())
    for solved in (model, model.replace({"load": 0.5})):
        assert solved.solve().diagnostics.warnings[:2] == tuple(
            f"{key}: skipped 1 empty cell (row 2002)" for key in ("arrivals", "service")
        )


def test_gaps_are_independent_or_in_order_as_the_block_says():
    block = ARRIVALS | {"column": "gap"}
    assert fcfs(arrivals={"gaps": block}).arrivals == sj.Renewal(sj.fit_durations(GAPS, phases=1).process)
    assert fcfs(arrivals=block | {"as": "gaps"}).arrivals.rate == pytest.approx(1 / GAPS.mean())


def test_classes_take_their_own_rows_and_the_callers_keys_are_left_alone():
    by_class = {"class_column": "kind"}
    classes = [{"name": name, "service": SERVICE | by_class} for name in ("Web", "batch")]
    keys = {"model": "priority", "arrivals": ARRIVALS | by_class, "classes": classes}
    before, model = copy.deepcopy(keys), sj.from_dict(keys)
    assert keys == before
    assert model.arrivals.class_rates == pytest.approx([0.375, 0.125], rel=0.1)
    assert model.classes[1].service.mean() == pytest.approx(SECONDS[KINDS == "batch"].mean())
    apart = sj.from_dict(
        {"model": "priority", "classes": [entry | {"arrivals": keys["arrivals"]} for entry in classes]}
    )
    assert apart.solve().classes[1].mean_jobs == pytest.approx(model.solve().classes[1].mean_jobs, rel=0.01)


def test_a_slotted_model_gets_slotted_fits():
    model = fcfs(time="Slotted", arrivals=ARRIVALS | {"column": "slot"}, service=SERVICE | {"slot": 0.5})
    assert model.arrivals.slotted and model.service.mean() == pytest.approx(np.ceil(2 * SECONDS).mean())
    assert model.solve().utilization == pytest.approx(model.offered_load())


def test_a_model_of_independent_slots_gets_their_joint_law():
    block = {"data": "log.csv", "column": "at", "class_column": "kind", "slot": 1}
    keys = {"model": "packet-priority", "classes": [{"name": "web"}, {"name": "batch"}]}
    model = sj.from_dict(keys | {"arrivals": block})
    slots = np.floor(TIMES[-1]) - np.floor(TIMES[0]) + 1
    assert model.arrivals.rates == pytest.approx([(kind == KINDS).sum() / slots for kind in ("web", "batch")])
    assert model.solve().diagnostics.warnings == ("arrivals: skipped 1 empty cell (row 2002)",)
    bursts = {"at": np.arange(4000)[np.arange(4000) % 400 < 100], "kind": ["web", "batch"] * 500}
    assert "understate" in sj.from_dict(keys | {"arrivals": block | {"data": bursts}}).arrivals.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"service": SERVICE | {"data": "lost.csv"}}, "service: lost.csv: cannot be read"),
        ({"service": SERVICE | {"column": "kind"}}, "service: log.csv: row 2: '(web|batch)' is not a number"),
        ({"service": SERVICE | {"colum": 1}}, "service.colum: unknown key; did you mean 'column'"),
        ({"service": SERVICE | {"phases": "many"}}, "service.phases: must be a whole number"),
        ({"service": SERVICE | {"slot": 1}}, "service.slot: is for a model that runs in slots"),
        ({"service": SERVICE | {"replay": "yes"}}, "service.replay: must be true or false"),
        ({"service": SERVICE | {"data": 3}}, "service"),
        ({"arrivals": ARRIVALS | {"class_column": "kind"}}, "arrivals.class_column: needs a model with"),
        ({"time": "slotted"}, "arrivals: log.csv: row 2.*not a whole number of slots"),
        ({"time": "slotted", "arrivals": ARRIVALS | {"slot": 1}}, "takes one at a time; set a shorter slot"),
        (
            {"arrivals": ARRIVALS | {"unit": "s to min"}, "service": SERVICE | {"unit": "ms"}},
            "comes out in s, but",
        ),
    ],
)
def test_a_bad_block_is_refused_with_its_key(keys, message):
    with pytest.raises(sj.InvalidModelError, match=message):
        fcfs(**keys)


def test_a_replay_keeps_each_arrival_with_its_own_service_time():
    services = np.roll(0.9 * GAPS, -1)  # Each job leaves just before the next one comes.
    services[-1] = 0.1
    model = fcfs(service={"data": services, "phases": 1})
    assert model.solve().mean_waiting_time > 10
    replayed = sj.replaying(model).simulate(rng=1, budget=2e5, workers=1)
    assert replayed.to_dict()["mean_waiting_time"] == 0
    assert replayed.to_dict()["utilization"] == pytest.approx(0.9, rel=0.01)
    assert any("replays the 2,000 measurements" in note for note in replayed.diagnostics.warnings)


@pytest.mark.parametrize(
    "arrivals", [ARRIVALS, {"gaps": ARRIVALS | {"column": "gap"}}], ids=["times", "gaps"]
)
def test_a_replay_survives_pickling_a_change_of_load_and_a_round_trip(arrivals):
    model = sj.replaying(fcfs(arrivals=arrivals, service={"mean": 1}))
    faster = pickle.loads(pickle.dumps(model)).replace({"load": 2 * model.offered_load()})
    for twin in (faster, sj.from_dict(json.loads(json.dumps(faster.to_dict())))):
        played = twin.arrivals._sampler(np.random.default_rng(1))(2000)[0]
        assert np.abs(2 * played[:, None] - GAPS[1:20]).min(axis=0).max() < 1e-9


def test_a_marked_replay_gives_the_classes_in_their_order():
    classes = [{"name": name, "service": {"mean": 1}} for name in ("web", "batch")]
    block = ARRIVALS | {"class_column": "kind", "replay": True}
    model = sj.from_dict({"model": "priority", "arrivals": block, "classes": classes})
    for twin in (model, sj.from_dict(model.to_dict() | {"classes": [{"service": {"mean": 1}}] * 2})):
        marks = twin.arrivals._sampler(np.random.default_rng(1))(2000)[1]
        assert "".join(map(str, marks)) in "".join(np.where(KINDS == "web", "1", "2")) * 2
    assert sj.from_dict(model.to_dict()).arrivals.class_rates == pytest.approx(model.arrivals.class_rates)


def test_a_model_without_data_has_nothing_to_replay():
    with pytest.raises(sj.InvalidModelError, match="no data"):
        sj.replaying(fcfs(arrivals={"rate": 0.5}, service={"mean": 1}))


@pytest.mark.parametrize(("column", "kind"), [("seconds", "durations"), ("0", "arrivals"), ("GAP", "gaps")])
def test_what_fit_prints_pastes_into_a_model_file(capsys, tmp_path, column, kind):
    command = ["fit", "log.csv", "--column", column, "--as", kind, "--phases", "2"]
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert main(command) == 0
    text = capsys.readouterr().out
    key, other = (
        ("service", "arrivals = { rate = 0.1 }") if kind == "durations" else ("arrivals", "service.mean = 1")
    )
    (tmp_path / "m.toml").write_text(f'model = "fcfs"\n{other}\n{text.splitlines()[-1]}')
    assert sj.load("m.toml").to_dict()[key]["T" if key == "service" else "D1"] == next(
        reversed(printed["fitted"].values())
    )
    assert printed["mean"] == pytest.approx(
        {"durations": SECONDS, "arrivals": GAPS[1:], "gaps": GAPS}[kind].mean()
    )
    assert "replayed mean" in text and "skipped 1 empty cell" in text


def test_fit_gives_one_process_for_each_class_and_draws_them(capsys, tmp_path):
    command = ["fit", "log.csv", "--class-column", "kind", "--phases", "1", "--json"]
    assert main([*command, "--column", "seconds", "--plot", "fit.svg"]) == 0
    batch, web = json.loads(capsys.readouterr().out)["classes"]
    assert (batch["name"], web["mean"]) == ("batch", pytest.approx(SECONDS[KINDS == "web"].mean()))
    assert (tmp_path / "fit.svg").read_text().count("Tail of") == 2
    assert main([*command, "--column", "at", "--as", "arrivals"]) == 0
    assert len(json.loads(capsys.readouterr().out)["fitted"]["marked"]) == 2


def test_fit_reads_standard_input_and_asks_what_rising_numbers_are(capsys, monkeypatch):
    for flags, status in (([], 2), (["--as", "arrivals"], 0)):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"1\n2\n4\n8\n9\n")))
        assert main(["fit", "-", "--phases", "1", "--json", *flags]) == status
    printed = capsys.readouterr()
    assert "--as arrivals" in printed.err and json.loads(printed.out)["mean"] == 2


def test_fit_refuses_bad_data_with_status_2(capsys):
    assert main(["fit", "log.csv", "--column", "kind", "--json"]) == 2
    printed = capsys.readouterr()
    assert not printed.out and "log.csv: row 2" in printed.err


def test_every_kind_of_block_takes_data():
    slots = {"data": "log.csv", "column": "slots"}
    batches = ARRIVALS | {"slot": 0.25}
    feedback = sj.from_dict({"model": "feedback", "arrivals": batches, "service": slots})
    assert feedback.service.longest == np.ceil(2 * SECONDS).max()
    assert feedback.solve().levels[0].throughput == pytest.approx(feedback.arrivals.rate)
    protocol = sj.from_dict({"model": "random-access", "arrivals": batches})
    assert protocol.solve().throughput == pytest.approx(0.25 / GAPS.mean(), rel=0.01)
    workload = sj.from_dict({"model": "workload", "arrivals": ARRIVALS, "size": SERVICE})
    assert workload.solve().idle_probability == pytest.approx(1 - fcfs().offered_load())
    impatient = sj.from_dict(
        {"model": "impatient", "arrivals": ARRIVALS, "service": {"mean": 1}, "patience": SERVICE}
    )
    assert impatient.patience == fcfs().service
    assert 0 < impatient.solve().abandonment_probability < 0.5
