import pytest

from tests.deploy.stack import compose_up, install_image


@pytest.fixture(scope="package")
def image(tmp_path_factory):
    return install_image(tmp_path_factory.mktemp("image"))


@pytest.fixture(scope="package")
def stack(image, tmp_path_factory):
    with compose_up(image, tmp_path_factory.mktemp("stack")) as stack:
        yield stack
