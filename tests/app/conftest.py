import socket
import threading
from contextlib import ExitStack
from dataclasses import replace

import pytest
import uvicorn

from app.api.factory import create_app
from app.settings import Settings
from models_store.model_file import read_model_file, write_model_file
from tests.support.api import connect, flats, import_model, new_name, train
from tests.support.live import wait_until


@pytest.fixture(scope="session")
def client(service):
    with connect(service.url) as connected:
        yield connected


@pytest.fixture(scope="session")
def model(client):
    """A model of `flats` that no test changes."""
    name = new_name()
    train(client, name=name, records=flats(), target="price")
    return name


@pytest.fixture(scope="session")
def model_file(client, model):
    return client.get(f"/models/{model}/file").content


@pytest.fixture
def copy(client, model_file):
    """The name of a copy of `model`, for a test to change."""
    return import_model(client, model_file)


@pytest.fixture(scope="session")
def log_model(client):
    fields = {"target_transform": "log", "noise_function": True, "kernel": "matern52"}
    return train(client, records=flats(), target="price", **fields)


@pytest.fixture(scope="session")
def mixture(client, model_file, log_model):
    """Put together here, because `auto` is free to choose a single member."""
    plain = read_model_file(model_file)
    log = read_model_file(client.get(f"/models/{log_model}/file").content)
    members = replace(plain.model.members[0], weight=0.4), replace(log.model.members[0], weight=0.6)
    mixed = replace(plain, model=replace(plain.model, members=members))
    return import_model(client, write_model_file(mixed))


@pytest.fixture
def app_with(tmp_path):
    """Starts an API with its own settings in this process. It has no worker, so jobs wait.

    The client that it gives has the API's insides as `services`.
    """
    with ExitStack() as stack:

        def start(**settings):
            app = create_app(Settings(data_dir=tmp_path, **settings))
            server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            thread = threading.Thread(target=server.run, args=[[listener]])
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            wait_until(lambda: server.started or not thread.is_alive())
            api = stack.enter_context(connect(f"http://127.0.0.1:{listener.getsockname()[1]}"))
            api.services = server.lifespan.state["services"]
            return api

        yield start
