import json
import logging
import socket
import threading
from contextlib import closing, suppress
from datetime import date, timedelta

import numpy as np
import pytest

from tests.support.cortex import cortex, source_for
from tests.support.outputs import wait_until
from tests.support.streams import reading
from wakeband_bridge.emulators.cortex.service import OFFSET
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources import emotiv
from wakeband_bridge.sources.device import Unavailable
from wakeband_bridge.stream import Chunk, Silence, StreamInfo

trustme = pytest.importorskip("trustme")
pytest.importorskip("websockets")


def connect(source, wanted=None):
    return source.connect(wanted, threading.Event())


@pytest.mark.parametrize(("headset", "rate"), [("epoc", 256), ("insight", 128)])
def test_samples_arrive_as_the_headset_measured_them(headset, rate):
    electrodes = HEADSETS[headset].electrodes
    with (
        cortex(headset=headset, rate=rate, real_pauses=True) as emulator,
        reading(source_for(emulator)) as reader,
    ):
        info = reader.until(StreamInfo)
        samples = reader.unbroken(rate + 10) - OFFSET
    assert (info.rate, info.channels) == (rate, electrodes)
    assert info.coupling == (0.16 if len(electrodes) == 14 else 0.5)
    played = EmulatedSignal(electrodes, rate).take(60 * rate)
    start = np.abs(played - samples[:, :1]).sum(axis=0).argmin()
    np.testing.assert_allclose(samples, played[:, start : start + rate + 10], atol=1e-3)


@pytest.mark.parametrize(
    ("fault", "gap"),
    [
        ("drop", "12 samples lost"),
        ("interpolate", "12 samples lost"),
        ("cut", "1 sample lost"),
        ("garbage", "1 sample lost"),
    ],
)
def test_damage_is_a_counted_gap_and_never_a_wrong_value(fault, gap):
    with cortex(fault, speed=6) as emulator, reading(source_for(emulator)) as reader:
        for _ in range(4):
            reader.until(Chunk, lambda chunk: chunk.gap == gap)
    chunks = [event.samples for event in reader.seen if isinstance(event, Chunk)]
    assert np.abs(np.hstack(chunks) - OFFSET).max() < 1000
    assert emulator.service.sessions_opened == 1


def test_the_clock_of_the_timestamps_does_not_matter():
    with cortex("clock", speed=8) as emulator, reading(source_for(emulator)) as reader:
        reader.unbroken(3 * 128)
    assert reader.seen[-1].time < 600


@pytest.mark.parametrize("fault", ["silence", "hang"])
def test_a_quiet_open_socket_is_silence_and_spends_no_session(fault):
    with cortex(speed=1) as emulator, reading(source_for(emulator)) as reader:
        reader.until(Chunk)
        emulator.faults.begin(fault)
        reader.silence("no samples from emotiv")
        emulator.faults.clear()
        assert reader.until(Chunk).gap
    assert emulator.service.sessions_opened == 1


def test_a_socket_that_stays_quiet_is_replaced():
    with cortex() as emulator:
        source = source_for(emulator)
        source.reconnect_after = 0.3
        with reading(source) as reader:
            reader.until(Chunk)
            emulator.faults.begin("silence")
            reader.until(StreamInfo)
            emulator.faults.clear()
            reader.until(Chunk)
    assert emulator.service.sessions_opened > 1


def test_cortex_may_start_late_and_restart_without_a_new_token():
    with cortex("unplug") as emulator, reading(source_for(emulator)) as reader:
        reader.silence("Start EMOTIV Launcher")
        emulator.faults.clear()
        reader.until(Chunk)
        emulator.service.quota, tokens = 5, set(emulator.service.tokens)
        emulator.faults.begin("unplug")
        reader.silence("Cortex closed the connection")
        emulator.faults.clear()
        reader.until(StreamInfo)
        assert reader.until(Chunk).gap
    assert set(emulator.service.tokens) == tokens


def test_a_headset_that_goes_off_is_connected_again():
    with cortex() as emulator, reading(source_for(emulator)) as reader:
        emulator.patience = 1
        reader.until(Chunk)
        emulator.faults.begin("off")
        reader.silence("Cortex lost the headset")
        emulator.faults.clear()
        reader.until(StreamInfo)
        reader.until(Chunk)


def test_another_headset_is_never_taken_for_the_first():
    with cortex() as emulator:
        source = source_for(emulator)
        connect(source).close()
        emulator.headset.id = "EPOCX-OTHER"
        with pytest.raises(Unavailable, match="sees no EPOCX-EMULATED"):
            connect(source)


def test_it_waits_for_approval_in_the_launcher():
    with cortex("unapproved") as emulator, reading(source_for(emulator)) as reader:
        reader.silence("Approve the app in EMOTIV Launcher")
        emulator.faults.clear()
        reader.until(Chunk)


def test_an_expired_token_is_renewed_and_no_spare_session_is_debited():
    with cortex() as emulator:
        source = source_for(emulator)
        connect(source).close()
        emulator.service.day = 3
        connect(source).close()
    assert (emulator.service.sessions_opened, emulator.service.quota) == (2, 0)


def test_a_start_without_the_internet_renews_the_saved_token(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    with cortex("offline") as emulator:
        with pytest.raises(Unavailable, match="to the internet"):
            connect(source_for(emulator))
        emulator.faults.clear()
        with emulator.credentials_file.open("a") as file:
            file.write("EMOTIV_DEBIT=3\n")
        connect(source_for(emulator)).close()
        emulator.faults.begin("offline")
        for _ in range(2):
            emulator.service.day += 10
            connect(source_for(emulator)).close()
    assert emulator.service.sessions_opened == 3
    [saved] = (tmp_path / "cortex").iterdir()
    assert emulator.service.token_days[saved.read_text()] == 20
    assert (saved.stat().st_mode & 0o777, saved.parent.stat().st_mode & 0o777) == (0o600, 0o700)


def test_each_start_online_extends_the_time_offline_and_its_end_is_announced(caplog):
    with cortex() as emulator:
        emulator.service.quota = 100

        def start(day):
            emulator.service.day = day
            connect(source_for(emulator)).close()

        start(0)
        start(20)
        emulator.faults.begin("offline")
        start(45)
        assert "offline only until" not in caplog.text
        start(52)
        assert f"offline only until {date.today() + timedelta(5)}" in caplog.text
        with pytest.raises(Unavailable, match="Connect this computer to the internet"):
            start(58)
        emulator.faults.clear()
        start(58)


def test_a_monitor_that_runs_past_the_limit_authorizes_again():
    with cortex() as emulator:
        source, emulator.service.quota = source_for(emulator), 100
        connect(source).close()
        emulator.service.day = 40
        emulator.service.token_days = dict.fromkeys(emulator.service.tokens, 40)
        connect(source).close()
    assert (emulator.service.sessions_opened, emulator.service.quota) == (2, 98)


@pytest.mark.parametrize("restart", [False, True])
def test_a_licence_that_is_bought_after_a_refusal_takes_effect(restart, monkeypatch):
    monkeypatch.setattr(emotiv, "_REST_SECONDS", 0)
    with cortex("refuse") as emulator:
        source, emulator.service.quota = source_for(emulator), 100
        with pytest.raises(InputError, match="lacks the scope eeg"):
            connect(source)
        emulator.faults.clear()
        connect(source_for(emulator) if restart else source).close()
    assert emulator.service.sessions_opened == 1


@pytest.mark.parametrize("restart", [False, True])
def test_the_token_of_a_user_who_logged_out_is_replaced(restart):
    with cortex() as emulator:
        source = source_for(emulator)
        connect(source).close()
        emulator.service.foreign_tokens |= set(emulator.service.tokens)
        connect(source_for(emulator) if restart else source).close()
    assert emulator.service.sessions_opened == 2


def test_a_token_that_cannot_be_saved_costs_a_warning_only(tmp_path, monkeypatch, caplog):
    (tmp_path / "cortex").touch()
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    with cortex() as emulator:
        connect(source_for(emulator)).close()
    assert caplog.text.count("next start will need the internet") == 1


def test_a_scan_is_left_to_finish():
    with cortex("off") as emulator:
        source = source_for(emulator)
        for _ in range(2):
            with pytest.raises(Unavailable, match="sees no headset"):
                connect(source)
    assert emulator.service.scans == 1


REFUSALS = [("refuse", "Raw EEG.*licence that includes it"), ("quota", "-32019.*no sessions left")]


@pytest.mark.parametrize(("fault", "advice"), REFUSALS)
def test_a_refusal_at_the_start_says_what_to_do(fault, advice):
    with cortex(fault) as emulator:
        with pytest.raises(InputError, match=advice), reading(source_for(emulator)) as reader:
            reader.until(Chunk)
        assert emulator.service.session is None


@pytest.mark.parametrize(("fault", "advice"), REFUSALS)
def test_a_refusal_on_the_road_is_silence_with_the_advice(fault, advice):
    with cortex() as emulator, reading(source_for(emulator)) as reader:
        reader.until(Chunk)
        emulator.faults.begin(fault)
        emulator.faults.begin("unplug")
        reader.silence("Cortex closed")
        emulator.faults.clear()
        emulator.faults.begin(fault)
        reader.silence(advice.split(".*")[1])
        for _ in range(2):
            reader.until(Silence)
    assert emulator.service.sessions_opened <= 2


def test_a_model_that_reads_other_electrodes_is_refused():
    with cortex(headset="insight") as emulator:
        with pytest.raises(InputError, match="lacks F3, which the model reads"):
            connect(source_for(emulator), ("AF3", "F3"))
        assert (emulator.service.sessions_opened, emulator.service.quota) == (0, 0)


@pytest.mark.parametrize("fault", ["flex", "refused", "quota", "silence"])
def test_six_hours_of_tries_that_each_cost_a_session_spend_few(fault, monkeypatch):
    clock, charges = [0.0], []
    monkeypatch.setattr(emotiv, "now", lambda: clock[0])
    with cortex(*{"quota", "silence"} & {fault}) as emulator:
        service, source = emulator.service, source_for(emulator)
        authorize = service._authorize
        service._authorize = lambda given: charges.append(given["debit"]) or authorize(given)
        if fault == "flex":
            emulator.headset.id = "EPOCFLEX-EMULATED"
        if fault == "refused":
            service._subscribe = lambda _: {"failure": [{"code": -32016}]}
        while clock[0] < 6 * 3600:
            with suppress(InputError, Unavailable):
                connect(source, ("Cz",) if fault == "flex" else None).close()
            clock[0] += 10
    assert 12 <= sum(charges) <= 14  # nine in the first 63 minutes, and then one an hour


def test_sessions_that_bring_eeg_are_replaced_at_once(monkeypatch):
    monkeypatch.setattr(emotiv, "_WORTH_SECONDS", 0.1)
    with cortex() as emulator:
        source = source_for(emulator)
        for _ in range(5):
            with closing(connect(source)) as stream:
                wait_until(lambda: stream.read() and stream.seconds > 0.1)
    assert emulator.service.sessions_opened == 5


def test_a_second_computer_that_does_not_answer_is_given_the_tunnel(monkeypatch):
    def refuse(*_):
        raise ConnectionRefusedError(111, "Connection refused")

    with cortex() as emulator, monkeypatch.context() as patch:
        patch.setattr(socket, "create_connection", refuse)
        emulator.url = "wss://laptop.invalid:6868"
        with pytest.raises(Unavailable, match=r"only its own computer.*SSH tunnel"):
            connect(source_for(emulator))


def test_a_server_that_the_ca_does_not_vouch_for_gets_no_credentials(tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    with cortex() as emulator, pytest.raises(InputError, match=r"other\.pem does not vouch"):
        connect(source_for(emulator, emotiv_ca=tmp_path / "other.pem"))
    assert not emulator.service.tokens


def test_no_secret_is_logged_or_shown(caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    with cortex() as emulator:
        service = emulator.service
        monkeypatch.setenv("EMOTIV_CLIENT_ID", service.client_id)
        monkeypatch.setenv("EMOTIV_CLIENT_SECRET", service.client_secret)
        with reading(source_for(emulator, emotiv_credentials=None)) as reader:
            reader.until(Chunk)
        monkeypatch.setenv("EMOTIV_CLIENT_SECRET", "a-wrong-secret")
        with pytest.raises(InputError, match=r"Copy EMOTIV_CLIENT_ID and \w+ again") as refusal:
            connect(source_for(emulator, emotiv_credentials=None))
    shown = caplog.text + str(refusal.value)
    assert "Receiving from" in shown
    for secret in (service.client_id, service.client_secret, "a-wrong-secret", *service.tokens):
        assert secret[:8] not in shown
        assert secret[-8:] not in shown


@pytest.mark.parametrize(
    ("method", "answer", "error", "words"),
    [
        ("queryHeadsets", [{"id": x, "status": "connected"} for x in "AB"], InputError, "emotiv:B"),
        ("queryHeadsets", [{"id": "A", "status": "connected"}], Unavailable, "makes no sense"),
        ("authorize", None, Unavailable, "makes no sense"),
        ("subscribe", {"success": [{"cols": ["AF3"]}]}, Unavailable, "lacks EEG or its counter"),
    ],
)
def test_odd_answers_are_explained(method, answer, error, words):
    with cortex() as emulator:
        usual = emulator.service.answer

        def odd(text, caller):
            reply = json.loads(usual(text, caller))
            return json.dumps(reply | {"result": answer} if f'"{method}"' in text else reply)

        emulator.service.answer = odd
        with pytest.raises(error, match=words):
            connect(source_for(emulator))


def test_a_secret_that_cortex_repeats_is_masked():
    def echo(text, _):
        request = json.loads(text)
        return json.dumps({"id": request["id"], "error": {"code": 1, "message": text}})

    with cortex() as emulator:
        emulator.service.answer = echo
        with pytest.raises(Unavailable, match=r'"clientId": "\*+", "clientSecret": "\*+"'):
            connect(source_for(emulator))
