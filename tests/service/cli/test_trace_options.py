import typer
from typer.testing import CliRunner

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions
from service.cli.trace_options import with_trace_options

app = typer.Typer()


@app.command()
@with_trace_options
def echo(word: str, *, trace_options: TraceOptions) -> None:
    print(word, trace_options.model_dump_json(exclude_defaults=True))


def test_flags_arrive_as_trace_options():
    result = CliRunner().invoke(app, ["hi", "--price-unit", "micros", "--date-order", "dmy"])
    assert result.output == 'hi {"price_unit":"micros","date_order":"dmy"}\n'


def test_a_bad_value_names_its_flag():
    for flag in ("--timezone", "--encoding"):
        error = CliRunner().invoke(app, ["hi", flag, "../Mars"]).exception
        assert isinstance(error, InputError)
        assert str(error).startswith(f"{flag}: '../Mars' is not")
