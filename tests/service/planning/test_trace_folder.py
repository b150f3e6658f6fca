import gzip

from typer.testing import CliRunner

from service.cli.main import build
from service.planning.nightly import Nightly
from tests.pacing_core.traces.test_formats import CLEAN, FRAME, SHEET, as_parquet, as_xlsx
from tests.service.planning.test_planning import save

CSV = CLEAN.encode()


async def run(pacer, folder):
    job = Nightly(pacer.runtime.budgets, folder)
    planned = {r.ref.id: r.detail async for r in job.run() if r.outcome == "planned"}
    return planned, job.unused_traces


async def test_every_format_is_planned_from_once(pacer, tmp_path):
    (tmp_path / "parts").mkdir()
    files = {
        "a.csv.gz": gzip.compress(CSV),
        "a.b.XLSX": as_xlsx(log=SHEET),
        "c.json.parquet": as_parquet(FRAME),
        "parts/0.csv": CSV,
    }
    for name, content in files.items():
        save(tmp_path / name, content, pacer)
    sources = {"a": "a.csv.gz", "a.b": "a.b.XLSX", "c.json": "c.json.parquet", "parts": "parts"}
    for name in sources:
        await pacer.put(name, daily_budget=1)
    assert await run(pacer, tmp_path) == ({id: f"from {name}" for id, name in sources.items()}, {})
    assert await run(pacer, tmp_path) == ({}, {})
    save(tmp_path / "parts/1.csv", CSV, pacer)
    assert await run(pacer, tmp_path) == ({"parts": "from parts"}, {})
    assert (await pacer.get("parts"))["plan"]["rows"] == 4


async def test_each_file_that_is_not_used_is_named_with_the_reason(pacer, tmp_path):
    for name in ("a", "c", "spark"):
        await pacer.put(name, daily_budget=1)
    await pacer.put("over", daily_budget=1, start="2020-01-01T00:00Z", end="2020-01-02T00:00Z")
    await pacer.ok("PUT", "/v1/campaigns/c/trace", content=CSV)
    (tmp_path / "spark/_temporary").mkdir(parents=True)
    for name in ("a.csv", "a.csv.tmp", "c.csv", "over.csv", "tpyo.csv", "spark/0", ".DS_Store"):
        save(tmp_path / name, CSV, pacer, age_s=100)
    save(tmp_path / "a.tsv", CSV, pacer)
    assert await run(pacer, tmp_path) == (
        {"a": "from a.tsv"},
        {
            "a.csv": "a.tsv is newer",
            "a.csv.tmp": "no campaign has the id 'a.csv.tmp'",
            "c.csv": "the campaign has a newer trace",
            "over.csv": "the campaign has ended",
            "spark": "its parts are still being written",
            "tpyo.csv": "no campaign has the id 'tpyo'",
        },
    )


def test_the_command_prints_what_was_not_used(redis_url, tmp_path):
    (tmp_path / "tpyo\x1b.csv").write_bytes(CSV)
    args = ["nightly", "--redis-url", redis_url, "--key-prefix", "unused", "--traces", tmp_path]
    line = r"'tpyo\x1b.csv' was not used: no campaign has the id 'tpyo\x1b'"
    for flags, stream in (([], "stdout"), (["--json"], "stderr")):
        result = CliRunner().invoke(build(("nightly",)), [*map(str, args), *flags])
        assert (result.exit_code, line in getattr(result, stream)) == (0, True)
