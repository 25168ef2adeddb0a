"""The limits of control groups, on mock trees of /proc and /sys."""

from functools import partial

import pytest

import spatialregret as sr
from spatialregret import _cgroups, _memory
from spatialregret.io.problem_plants import network_graph
from spatialregret.io.problem_schema import Network

GB = 10**9
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw,relatime - cgroup cgroup rw,memory\n"
OTHERS = "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
UNLIMITED_V1 = 9223372036854771712
TREES = {
    "systemd": (
        "0::/user.slice/run-1.scope\n",
        V2,
        {"user.slice/memory.max": "max", "user.slice/run-1.scope/memory.max": 2 * GB},
        2 * GB - 100,
    ),
    "systemd's throttle": (
        "0::/a.scope\n",
        V2,
        {"a.scope/memory.max": "max", "a.scope/memory.high": GB},
        GB - 100,
    ),
    "Slurm, where other steps hold memory and cached files do not count": (
        "0::/slurm/job_7/step_0/task_0\n",
        V2,
        {
            "slurm/job_7/memory.max": 4 * GB,
            "slurm/job_7/memory.stat": f"anon {2 * GB}\nfile {2 * GB}\nshmem {GB}",
            "slurm/job_7/step_0/memory.max": 3 * GB,
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_8/memory.max": 1,
        },
        GB,
    ),
    "Slurm on version 1": (
        "5:cpu:/elsewhere\n4:memory:/slurm/uid_1/job_7/step_0\n0::/\n",
        V1.format("/") + "42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n",
        {
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 4 * GB,
            "memory/slurm/uid_1/job_7/memory.stat": f"rss 0\nshmem 0\ntotal_cache {GB}\ntotal_rss {GB}",
            "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/elsewhere/memory.limit_in_bytes": 1,
        },
        3 * GB,
    ),
    "a container with its own namespace": ("0::/\n", V2, {"memory.max": GB}, GB - 100),
    "a container that mounts only its own group": (
        "4:memory:/docker/a b/inner\n",
        V1.format(r"/docker/a\040b"),
        {"memory/memory.limit_in_bytes": 2 * GB, "memory/inner/memory.limit_in_bytes": GB},
        GB - 100,
    ),
    "a limit above the mounted group": (
        "4:memory:/pod/c\n",
        V1.format("/pod/c"),
        {"memory/memory.stat": f"hierarchical_memory_limit {GB}\ntotal_rss 5"},
        GB - 5,
    ),
    "no limit": ("0::/a\n", V2, {"a/memory.max": "max"}, None),
}


def mock_tree(root, membership, mounts, files):
    texts = {"proc/self/cgroup": membership, "proc/self/mountinfo": OTHERS + mounts}
    for name, text in (
        texts | {f"sys/fs/cgroup/{name}": f"{text}\n" for name, text in files.items()}
    ).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limit_on_the_way_to_the_root_counts(tmp_path, name):
    *tree, expected = TREES[name]
    assert min(_cgroups.cgroup_headroom(100, mock_tree(tmp_path, *tree)), default=None) == expected


def test_a_system_without_control_groups_has_no_limit(tmp_path):
    assert list(_cgroups.cgroup_headroom(100, tmp_path)) == []


def test_a_design_is_refused_under_the_limit_of_its_job(tmp_path, monkeypatch):
    files = {"job/memory.max": GB, "job/memory.stat": f"anon {GB - GB // 10}"}
    root = mock_tree(tmp_path, "0::/job/step\n", V2, files)
    monkeypatch.setattr(_memory, "cgroup_headroom", partial(_cgroups.cgroup_headroom, root=root))
    with pytest.raises(sr.TooLargeError, match=r"0\.1 GB is free"):
        sr.synthesize(sr.thermal(sr.Graph.chain(100)), sr.Hinf())


NODES = 3000


@pytest.fixture
def little_memory(monkeypatch):
    """Room for a table of one number for each pair of nodes, which must then not be built."""
    monkeypatch.setattr(_memory, "available_bytes", lambda: 20.0 * NODES**2)
    for name in ("delays", "adjacency"):
        monkeypatch.setattr(sr.Graph, name, property(lambda _: pytest.fail("A dense table was built.")))


@pytest.fixture(scope="module")
def long_chain():
    return sr.thermal(sr.Graph.chain(NODES))


def links_file(folder, plant, delay):
    rows = "".join(f"{source},{target},{delay}\n" for source, target in plant.graph.edges)
    (folder / "links.csv").write_text(f"from,to,delay\n{rows}")
    return str(folder / "links.csv")


def test_many_links_of_one_step_need_no_table(little_memory, long_chain, tmp_path):
    graph = network_graph(Network(file=links_file(tmp_path, long_chain, 1)), long_chain)
    assert graph == long_chain.graph and graph.link_delays is None


def test_other_links_between_many_nodes_are_refused_before_any_table(little_memory, long_chain, tmp_path):
    attempts = [
        partial(network_graph, Network(file=links_file(tmp_path, long_chain, 2)), long_chain),
        partial(network_graph, Network(links="all"), long_chain),
        partial(network_graph, Network(direct=True), long_chain),
        partial(sr.synthesize, long_chain, sr.H2(), graph=sr.Graph.from_edges([], long_chain.nodes)),
    ]
    for attempt in attempts:
        with pytest.raises(sr.TooLargeError) as refusal:
            attempt()
        assert "leave --network out" in refusal.value.__notes__[0]
    with pytest.raises(sr.TooLargeError, match="leave out their delays"):
        long_chain.graph.watching(1, delay=2)
    with pytest.raises(sr.TooLargeError, match="Do without `structure`"):
        sr.synthesize(long_chain, sr.H2(), structure="static")
