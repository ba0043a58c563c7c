import socket
import subprocess
import sys
import threading
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from trap_aartfaac.emulator import Emulator
from trap_aartfaac.frames import from_image
from trap_aartfaac.simulation import all_sky

import trap_core
from trap_core import ConfigError
from trap_core.contracts import DroppedFrame
from trap_core.registry.plugins import Registry
from trap_core.testing import write_fits

START = datetime(2024, 3, 1, 22, tzinfo=UTC)


def sky(count, freq=58e6):
    return list(islice(all_sky(freq, START, size=64), count))


def streams(ports, **settings):
    table = {"hosts": "127.0.0.1", "ports": ports, "reconnect_seconds": 0.02, **settings}
    return Registry.load(plugins=["aartfaac"], settings={"aartfaac": table}).providers("trap_image_streams")


def take(stream, count, seconds=20):
    stop = threading.Event()
    timer = threading.Timer(seconds, stop.set)
    timer.start()
    frames = stream.frames(stop)
    try:
        return list(islice(frames, count))
    finally:
        timer.cancel()
        frames.close()


def seconds_of(frames):
    return [None if isinstance(frame, DroppedFrame) else frame.plane.time.second for frame in frames]


def test_there_is_no_stream_unless_configured():
    assert Registry.load(plugins=["aartfaac"]).providers("trap_image_streams") == []


@pytest.mark.parametrize(
    "table",
    [
        {"ports": [6666]},
        {"hosts": ["imager"]},
        {"hosts": ["a", "b"], "ports": [1, 2, 3]},
        {"hosts": "a", "ports": [1, 1]},
        {"hosts": "a", "ports": [70000]},
        {"hosts": "imager:6666", "ports": [1]},
        {"hosts": "a..b", "ports": [1]},
    ],
)
def test_nonsense_is_refused(table):
    with pytest.raises(ConfigError, match="aartfaac"):
        Registry.load(plugins=["aartfaac"], settings={"aartfaac": table})


def test_each_band_arrives_as_it_was_sent():
    bands = [sky(3), sky(3, 60e6)]
    with Emulator(bands, interval=0) as emulator:
        received = [take(stream, 3) for stream in streams(emulator.ports)]
        assert emulator.wait(5)
    for sent, got in zip(bands[0] + bands[1], received[0] + received[1], strict=True):
        np.testing.assert_array_equal(got.pixels, sent.pixels)
        assert (got.plane.time, got.plane.freq) == (sent.plane.time, sent.plane.freq)
        assert got.plane.grid.centre == pytest.approx(sent.plane.grid.centre)
        assert got.plane.beam.major == pytest.approx(sent.plane.beam.major)


def test_a_cut_and_a_damaged_frame_cost_only_themselves():
    with Emulator([sky(7)], interval=0, cut=[2], damage=[4]) as emulator:
        frames = take(streams(emulator.ports)[0], 7)
    assert seconds_of(frames) == [0, 1, None, 3, None, 5, 6]
    assert "connection ended" in frames[2].reason
    assert "magic number" in frames[4].reason
    assert len({getattr(frame, "plane", frame).url for frame in frames}) == 7


def test_a_frame_over_the_limit_names_the_setting():
    with Emulator([sky(1)], interval=0) as emulator:
        assert "max_frame_mb" in take(streams(emulator.ports, max_frame_mb=0.01)[0], 1)[0].reason


def test_an_imager_that_is_not_up_is_awaited_with_one_warning(caplog):
    with socket.socket() as imager:
        imager.bind(("127.0.0.1", 0))

        def start_late():
            imager.listen()
            with imager.accept()[0] as client:
                client.sendall(from_image(sky(1)[0]).encode())

        late = threading.Timer(0.3, start_late)
        late.start()
        assert seconds_of(take(streams(imager.getsockname()[1])[0], 1)) == [0]
        late.join()
    assert caplog.text.count("No images from") == 1


def test_a_silent_connection_is_replaced():
    with socket.create_server(("127.0.0.1", 0)) as imager:

        def answer_second_call():
            with imager.accept()[0], imager.accept()[0] as second:
                second.sendall(from_image(sky(1)[0]).encode())

        threading.Thread(target=answer_second_call, daemon=True).start()
        assert seconds_of(take(streams([imager.getsockname()[1]], idle_seconds=0.5)[0], 1)) == [0]


def test_stopping_ends_an_idle_stream():
    with socket.create_server(("127.0.0.1", 0)) as imager:
        assert take(streams([imager.getsockname()[1]])[0], 1, seconds=0.2) == []


def test_a_taken_port_is_a_clear_error():
    with Emulator([sky(1)]) as first, pytest.raises(ConfigError, match="Cannot listen"):
        Emulator([sky(1)], ports=first.ports).__enter__()


def emulator_command(*arguments):
    command = [sys.executable, "-m", "trap_core", "aartfaac-emulator", "--port", "0", "--interval", "0", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("source", ["files", "simulation"])
def test_the_command_serves_each_band_on_loopback(source):
    images = sky(3) + sky(3, 60e6)
    files = [str(write_fits(image, Path(f"{9 - place}.fits"))) for place, image in enumerate(images)]
    with emulator_command("--damage", "1", *(sorted(files) if source == "files" else ["--frames", "3"])) as process:
        try:
            addresses = [process.stdout.readline().strip().split(":") for _ in range(2)]
            assert [host for host, _ in addresses] == ["127.0.0.1"] * 2
            low, high = (take(stream, 3) for stream in streams([int(port) for _, port in addresses]))
            assert process.wait(20) == 0
        finally:
            process.kill()
    assert (low[0].plane.freq, high[0].plane.freq) == (58e6, 60e6)
    assert isinstance(low[1], DroppedFrame)
    assert (low[2].plane.time - high[0].plane.time).total_seconds() == 2


def test_the_command_names_a_file_that_it_cannot_serve():
    Path("notes.fits").write_text("not an image")
    process = emulator_command("notes.fits")
    assert "Cannot serve notes.fits" in process.communicate(timeout=30)[1]
    assert process.returncode == 2


def test_help_needs_no_numpy():
    script = "import sys, trap_aartfaac; list(trap_aartfaac.trap_commands()); assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_frames_from_a_faulty_stream_give_the_light_curves_of_the_good_files():
    files = [write_fits(image, Path(f"{n}.fits")) for n, image in enumerate(islice(all_sky(58e6, START), 6))]
    with Emulator([files], interval=0, cut=[1], damage=[3]) as emulator:
        frames = [frame for frame in take(streams(emulator.ports)[0], 6) if not isinstance(frame, DroppedFrame)]
    trap_core.run(frames, db="stream.db", plugins=["aartfaac"])
    trap_core.run([files[n] for n in (0, 2, 4, 5)], db="batch.db", plugins=["aartfaac"])
    streamed, batch = (trap_core.Archive(db).lightcurves() for db in ("stream.db", "batch.db"))
    assert len(batch) > 100
    for column in ("source_id", "ra", "dec", "peak_flux"):
        assert list(streamed[column]) == list(batch[column])
