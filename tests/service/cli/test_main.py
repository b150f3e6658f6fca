from importlib.metadata import version

from typer.testing import CliRunner

from service.cli.main import COMMANDS, build


def test_version_and_short_help():
    app, run = build(COMMANDS), CliRunner().invoke
    assert run(app, ["--version"]).output == f"pacer {version('pacer')}\n"
    for words in ("", *COMMANDS, "campaigns apply"):
        done = run(app, [*words.split(), "-h"], prog_name="pacer")
        assert done.exit_code == 0 and done.output.startswith(f"Usage: pacer {words}")
