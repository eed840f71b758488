"""Workers are shared between agencies."""

from tests.support.jobs import fitting, slow_request
from tests.support.tables import TABLES


def test_agencies_take_turns_and_each_keeps_its_own_order(deploy, setup):
    service = deploy(setup)
    clients = {name: service.agency() for name in "abc"}
    requests = {name: TABLES.request(client, method="direct", uncertainty=False) for name, client in clients.items()}
    blocking = clients["a"].submit(slow_request(clients["a"], 900))
    fitting(clients["a"], blocking)
    jobs = [(name, clients[name].submit(requests[name])) for name in "aaaabbc"]
    clients["a"].post(f"/v1/jobs/{blocking}/cancel")
    starts = [clients[name].ended(job)["started_at"] for name, job in jobs]
    assert sorted(range(len(jobs)), key=starts.__getitem__) == [4, 6, 0, 5, 1, 2, 3]
