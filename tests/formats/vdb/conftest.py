import json

import pytest


@pytest.fixture(scope="session")
def vectors(shared):
    return {vector["name"]: vector for vector in json.loads((shared / "vectors/vdb.json").read_text())}


@pytest.fixture(scope="session")
def block_vectors(vectors):
    blocks = [vector for vector in vectors.values() if vector["kind"] == "message_block"]
    assert {vector["fields"]["message_type"] for vector in blocks} == {1, 2, 3, 4, 5, 11}
    return blocks
