"""TLS, tokens and limits, against servers on loopback."""

import base64
import contextlib
import http.client
import secrets
import shutil
import signal
import ssl
import subprocess
import tempfile

import local_cluster
import numpy as np
import pytest
import viewing
from PIL import Image
from program import BUILD, TIMEOUT_S, failure, server, until, voxhub

import voxhub as vh
from voxhub import _wire

CONFIG = """
tls: {certificate: server.pem, key: server.key}
tokens:
  - {name: viewer, file: read.token, read: ["hall*"]}
  - {name: fleet, file: write.token, write: ["hall*"]}
  - {name: operator, file: admin.token, admin: ["hall*"]}
  - {name: neighbour, file: other.token, admin: [attic, hal]}
"""
RIGHTS = ["other", "read", "write", "admin"]
SENSORS = vh.Sensors(vh.Camera(40, 30, 35, 35, 20, 15))
# Loopback in a spelling that the guards do not know, so one that failed would expose nothing.
BEYOND = "[::ffff:127.0.0.1]:0"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("server", "robot", "stranger"):
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
        names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
        files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
        subprocess.run([*command.split(), *names, *files], check=True, capture_output=True)
    for name in RIGHTS:
        (folder / f"{name}.token").write_text(secrets.token_hex(24) + "\n")
    return folder


def token(keys, name):
    return (keys / f"{name}.token").read_text().strip()


def configured(keys, text):
    (keys / "voxhub.yaml").write_text(text)
    return ["--config", keys / "voxhub.yaml"]


def run_robot(link, **options):
    with link.robot("hall", SENSORS, replay=True, **options) as robot:
        robot.send_frame(1, np.full((30, 40), 2000, np.uint16))


def test_each_call_refuses_a_token_that_is_missing_unknown_or_too_weak(keys, tmp_path, capfd):
    def watch_scene(link):
        with link._link.errors():
            request = _wire.message("WatchSceneRequest", map="hall")
            return list(link._link.call("MapService/WatchScene", iter([request])))

    def watch_anchors(link):
        with link.site("hall").watch_anchors() as watch:
            next(iter(watch))

    def set_floor_plan(link):
        Image.new("L", (8, 8)).save(tmp_path / "plan.png")
        matches = [((0, 0), [0, 0, 0]), ((8, 0), [1, 0, 0])]
        link.site("hall").set_floor_plan((tmp_path / "plan.png").read_bytes(), matches)

    calls = [
        ("Stream", "write", run_robot),
        ("Stream", "read", lambda link: run_robot(link, localize=True)),
        ("Stream", "write", lambda link: run_robot(link, update=True)),
        ("ListMaps", "other", lambda link: link.list_maps()),
        ("DescribeServer", "other", lambda link: link.describe_server()),
        ("DescribeMap", "read", lambda link: link.describe_map("hall")),
        ("RenderView", "read", lambda link: link.render_view("hall", np.eye(4))),
        ("WatchTiles", "read", lambda link: list(link.watch_tiles("hall", follow=False))),
        ("WatchScene", "read", watch_scene),
        ("ReadTrajectory", "read", lambda link: link.read_trajectory("hall", 1)),
        ("QueryPoints", "read", lambda link: link.query_points("hall", [0, 0, 0])),
        ("ReadSlice", "read", lambda link: link.read_slice("hall")),
        ("WatchCostmap", "read", lambda link: link.watch_costmap("hall", np.ones(6)).close()),
        ("Export", "read", lambda link: link.export("hall", tmp_path / "copy.voxhub")),
        ("RefineMap", "write", lambda link: link.refine_map("hall")),
        ("CheckMap", "read", lambda link: link.check_map("hall")),
        ("CheckMap", "admin", lambda link: link.check_map("hall", repair=True)),
        ("CreateMap", "write", lambda link: link.create_map("hall-2")),
        ("ImportMap", "admin", lambda link: link.import_map("hall-3", tmp_path / "copy.voxhub")),
        ("EditMap", "admin", lambda link: link.site("hall").set_origin(np.eye(4))),
        ("DescribeSite", "read", lambda link: link.site("hall").describe()),
        ("ListLoops", "read", lambda link: link.site("hall").list_loops()),
        ("ReadKeyframePicture", "read", lambda link: link.site("hall").read_keyframe_picture(1, 1)),
        ("SetAnchor", "write", lambda link: link.site("hall").set_anchor("dock", np.eye(4))),
        ("ListAnchors", "read", lambda link: link.site("hall").list_anchors()),
        ("WatchAnchors", "read", watch_anchors),
        ("DeleteAnchor", "write", lambda link: link.site("hall").delete_anchor("dock")),
        ("SetFloorPlan", "admin", set_floor_plan),
        ("ReadFloorPlan", "read", lambda link: link.site("hall").read_floor_plan()),
        ("DeleteMap", "admin", lambda link: link.delete_map("hall-2")),
    ]
    services = (
        _wire._POOL.FindServiceByName(f"voxhub.v1.{name}Service")
        for name in ("Robot", "Map", "Operator", "Site")
    )
    assert {name for name, *_ in calls} == {
        method.name for service in services for method in service.methods
    }

    tokens = {None: None, "unknown": token(keys, "admin")[:-1]} | {
        name: token(keys, name) for name in RIGHTS
    }
    with (
        server(tmp_path / "maps", *configured(keys, CONFIG)) as process,
        contextlib.ExitStack() as stack,
    ):
        links = {
            name: stack.enter_context(
                vh.connect(process.address, tls=vh.Tls(keys / "server.pem"), token=text)
            )
            for name, text in tokens.items()
        }
        for _, needed, call in calls:
            for name in [None, "unknown", *RIGHTS[: RIGHTS.index(needed)]]:
                with pytest.raises(
                    vh.PermissionDeniedError if name in RIGHTS else vh.UnauthenticatedError
                ):
                    call(links[name])
            call(links[needed])
        assert (links["read"].list_maps(), links["other"].list_maps()) == (["hall", "hall-3"], [])
    log = capfd.readouterr().err
    assert (
        "refused " in log and "(fleet at ipv4:127.0.0.1:" in log and "'hall-2' was deleted" in log
    )
    assert not any(text[:12] in log for text in tokens.values() if text)


def test_the_commands_and_the_viewer_carry_certificates_and_tokens(keys, clip, monkeypatch):
    with server(
        clip / "maps",
        *configured(keys, CONFIG.replace("server.key", "server.key, client_ca: robot.pem")),
    ) as process:
        remote = ["--server", process.address, "--ca", keys / "server.pem"]
        assert "and accepts yours" in failure(
            "list", *remote, "--cert", keys / "stranger.pem", "--key", keys / "stranger.key"
        )
        for tls in (
            None,
            vh.Tls(keys / "server.pem"),
            vh.Tls(keys / "stranger.pem", keys / "robot.pem", keys / "robot.key"),
        ):
            with pytest.raises(vh.UnavailableError, match="TLS"):
                vh.connect(process.address, tls=tls, timeout_s=0.5)
        with vh.connect(
            process.address,
            tls=vh.Tls(keys / "server.pem", keys / "robot.pem", keys / "robot.key"),
            token=token(keys, "read"),
        ) as link:
            assert link.list_maps() == []

        monkeypatch.setenv("VOXHUB_CERT", str(keys / "robot.pem"))
        monkeypatch.setenv("VOXHUB_KEY", str(keys / "robot.key"))
        replay = ["replay", clip, *remote, "--map", "hall", "--out", clip / "out"]
        assert "needs a token" in failure(*replay)
        monkeypatch.setenv("VOXHUB_TOKEN", token(keys, "read"))
        assert "the token 'viewer' lacks the write right to map 'hall'" in failure(*replay)
        voxhub(*replay, "--token-file", keys / "write.token")
        voxhub("export", *remote, "--map", "hall", "-o", clip / "hall.ply")
        assert "lacks the admin right" in failure("delete", *remote, "--map", "hall")

        https = ["--http-cert", keys / "server.pem", "--http-key", keys / "server.key"]
        with viewing.view(*remote, *https, "--http-password-file", keys / "other.token") as url:
            trust = ssl.create_default_context(cafile=keys / "server.pem")

            def ask(path, password):
                with contextlib.closing(
                    http.client.HTTPSConnection(url.split("/")[2], context=trust)
                ) as page:
                    header = "Basic " + base64.b64encode(f"me:{password}".encode()).decode()
                    page.request(
                        "POST" if "maps" in path else "GET", path, "{}", {"Authorization": header}
                    )
                    response = page.getresponse()
                    return response.status, response.read()

            assert [ask(path, "wrong")[0] for path in ("/", "/api/maps", "/api/download/1")] == [
                401
            ] * 3
            assert b'"hall"' in ask("/api/maps", token(keys, "other"))[1]


def test_beyond_loopback_nothing_goes_unguarded_unless_it_is_asked_for(keys, mapped_room, tmp_path):
    serve = ["serve", "--data", tmp_path, "--listen", BEYOND]
    tls, tokens = CONFIG.split("tokens:")
    assert "in the clear" in failure(*serve)
    assert "in the clear" in failure(*serve, *configured(keys, "tokens:" + tokens))
    assert "anyone could change the maps" in failure(*serve, *configured(keys, tls))
    view = ["view", mapped_room / "map.voxhub", "--http", BEYOND]
    assert "anyone could read the maps" in failure(
        *view, "--http-password-file", keys / "read.token"
    )
    assert "in the clear" in failure(
        "list", "--server", BEYOND, "--token-file", keys / "read.token"
    )
    with pytest.raises(vh.InvalidArgumentError, match="in the clear"):
        vh.connect(BEYOND, token="x")
    for flags in (["--insecure"], configured(keys, CONFIG)):
        with subprocess.Popen(
            [BUILD / "voxhub", *serve, *flags], stdout=subprocess.PIPE
        ) as process:
            line = process.stdout.readline()
            process.terminate()
            assert line.startswith(b"Serving") and process.wait(TIMEOUT_S) == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("memory: 1GB\nlisen: x", "voxhub.yaml:2: unknown key 'lisen'; did you mean 'listen'?"),
        ("memory: 100", "voxhub.yaml:1: give a size of 1MB or more"),
        ("max_robots: 0", "max_robots must be a count"),
        ("tokens: []", "one or more"),
        ("tokens:", "one or more"),
        ("tokens: [{name: a, file: voxhub.yaml}]", "a token is 16 to 1024"),
        ("tokens: [{name: a, file: read.token, read: hall}]", "must be a list of maps"),
        ("tokens: [{name: a, file: read.token}, {name: b, file: read.token}]", "'b' is the same"),
        ("tls: {certificate: server.pem, key: robot.key}", "not that of the certificate"),
        ("tls: {certificate: read.token, key: robot.key}", "is not a PEM file"),
    ],
)
def test_a_bad_configuration_is_named(keys, tmp_path, text, cause):
    assert cause in failure(
        "serve", "--data", tmp_path, "--listen", "127.0.0.1:0", *configured(keys, text)
    )


def test_a_full_server_refuses_clearly_and_is_healthy(keys, tmp_path):
    with (
        server(tmp_path, *configured(keys, "max_robots: 1\nmax_readers: 1")) as process,
        vh.connect(process.address) as link,
    ):
        with link.robot("hall", SENSORS), link.watch_tiles("hall") as watch:
            updates = iter(watch)
            next(updates)
            for call, limit in (
                (run_robot, "max_robots"),
                (vh.Connection.list_maps, "max_readers"),
            ):
                with pytest.raises(vh.Error, match=f"the server is full.*{limit}") as refusal:
                    call(link)
                assert refusal.value.code == "RESOURCE_EXHAUSTED"
        run_robot(link)

        # By hand: a status of SERVING, and a request for the list of services.
        channel = link._link.channel
        assert channel.unary_unary("/grpc.health.v1.Health/Check")(b"") == b"\x08\x01"
        reflect = channel.stream_stream(
            "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
        )
        assert b"voxhub.v1.MapService" in next(reflect(iter([b"\x3a\x00"])))


def test_a_call_is_sent_on_within_a_cluster_with_tls_and_its_token(keys):
    tls = vh.Tls(keys / "server.pem")
    config = configured(
        keys, CONFIG.replace("key: server.key", "key: server.key, peer_ca: server.pem")
    )
    with contextlib.ExitStack() as stack:
        postgres = local_cluster.Postgres(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.callback(postgres.run, "stop")
        servers = [stack.enter_context(server(postgres.url, *config)) for _ in range(2)]
        for process in servers:
            with vh.connect(process.address, tls=tls, token=token(keys, "admin")) as link:
                run_robot(link)
                assert len(link.describe_map("hall").trajectories) == servers.index(process) + 1
                if process is servers[1]:
                    link.delete_map("hall")


def test_tokens_and_certificates_reload_while_a_robot_streams(keys, tmp_path, capfd):
    folder = shutil.copytree(keys, tmp_path / "keys")

    def reload(process, expected):
        capfd.readouterr()
        process.send_signal(signal.SIGHUP)
        assert expected in until(lambda: capfd.readouterr().err)

    def is_served(ca, right):
        flags = ("--ca", keys / f"{ca}.pem", "--token-file", keys / f"{right}.token")
        command = [BUILD / "voxhub", "list", "--server", maps.address, *flags]
        return subprocess.run(command, capture_output=True, timeout=TIMEOUT_S).returncode == 0

    config = "tls: {certificate: server.pem, key: server.key}\n"
    config += "tokens: [{name: fleet, file: write.token, write: [hall]}]\n"
    with (
        server(tmp_path / "maps", *configured(folder, config)) as maps,
        vh.connect(
            maps.address, tls=vh.Tls(keys / "server.pem"), token=token(keys, "write")
        ) as link,
        link.robot("hall", SENSORS, replay=True, on_pose=(poses := []).append) as robot,
    ):
        robot.send_frame(1, np.full((30, 40), 2000, np.uint16))
        until(lambda: poses)
        shutil.copy(keys / "other.token", folder / "write.token")
        shutil.copy(keys / "stranger.pem", folder / "server.pem")
        reload(maps, "nothing was reloaded")
        assert is_served("server", "write") and not is_served("server", "other")

        shutil.copy(keys / "stranger.key", folder / "server.key")
        reload(maps, "reloaded the tokens")
        until(lambda: is_served("stranger", "other"))
        assert not is_served("stranger", "write") and not is_served("server", "other")

        configured(folder, config.splitlines()[0])
        reload(maps, "to turn tokens on or off needs a restart")
        robot.send_frame(2, np.full((30, 40), 2001, np.uint16))
    assert len(poses) == 2
