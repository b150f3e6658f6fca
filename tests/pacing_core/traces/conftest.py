import pytest

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions
from pacing_core.traces.reader import read_trace


@pytest.fixture
def load(tmp_path):
    """Reads text or bytes as a trace file with no telling name."""

    def load(content, **options):
        path = tmp_path / "upload"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, TraceOptions(**options))

    return load


@pytest.fixture
def read(load):
    """The same, as (time, value, price) rows."""

    def read(content, **options):
        trace = load(content, **options)
        return list(zip(trace.time_s, trace.value_cpm, trace.price_cpm, strict=True))

    return read


@pytest.fixture
def refusal(read):
    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return refusal
