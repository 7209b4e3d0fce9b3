"""The workflows call tasks that exist, and what `init` writes works as it stands."""

import json
import shlex
from importlib.metadata import requires
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from invoke.parser import Parser
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from rpmpc.common.paths import EXAMPLES
from rpmpc.init import TEMPLATES, origin, project_files
from rpmpc.targets.renode_install import choose_asset
from rpmpc.tasks import namespace

GITHUB = Path(__file__).parents[2] / ".github"
FILES = [*GITHUB.rglob("*.yml"), *TEMPLATES.rglob("*.yml"), *EXAMPLES.rglob("dot-*/*/*.yml")]


def calls(path):
    """The words after each `./inv` and `rpmpc`."""
    document = yaml.safe_load(path.read_text())
    jobs = document["jobs"].values() if "jobs" in document else [document["runs"]]
    commands = (step.get("run", "") for job in jobs for step in job["steps"])
    return [shlex.split(line)[1:] for line in commands if line.startswith(("./inv ", "rpmpc "))]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_each_call_names_a_task_and_its_flags(path):
    assert calls(path)
    for words in calls(path):
        words = ["--no-flash" if word == "$FLASH" else word for word in words]
        parsed = Parser(namespace.to_contexts()).parse_argv(words)
        assert [task.name for task in parsed] == [x for x in words[:2] if x in namespace.task_names]
    if "workflows" in path.parts:
        assert yaml.safe_load(path.read_text())["permissions"] == {"contents": "read"}


def test_the_matrix_has_every_shard_and_only_pinned_renodes():
    job = yaml.safe_load((GITHUB / "workflows/ci.yml").read_text())["jobs"]["suites"]
    matrix = job["strategy"]["matrix"]
    (shard,) = (step["env"]["SHARD"] for step in job["steps"] if "env" in step)
    assert matrix["shard"] == list(range(1, int(shard.partition("/")[2]) + 1))
    assert [choose_asset(v, "linux-x86_64").version for v in matrix["renode"]] == [
        "1.16.1",
        "1.17.0",
    ]


@pytest.mark.long
def test_a_new_projects_workflow_passes(rpmpc, cart, tmp_path):
    """On Unicorn, which needs no download."""
    stand_ins = {"renode": "unicorn", "$GITHUB_STEP_SUMMARY": "job.md"}
    runs = [words for words in calls(tmp_path / ".github/workflows/mpc.yml") if words[0] == "robot"]
    for words in runs:
        done = rpmpc(*(stand_ins.get(word, word) for word in words))
        assert done.code == 0 and len(done.named("PASS")) >= 3, done.out
    assert (tmp_path / "job.md").read_text().count(" 0 failed") == len(runs) == 2


@pytest.mark.parametrize(
    ("record", "line"),
    [
        (None, "./wheels/rpmpc-1.2-py3-none-any.whl"),
        (
            {"url": "https://example.org/a.whl", "archive_info": {"hashes": {"sha256": "ab"}}},
            "rpmpc @ https://example.org/a.whl#sha256=ab",
        ),
        ({"url": "file:///wheels/a.whl"}, "rpmpc @ file:///wheels/a.whl"),
        (
            {"url": "https://example.org/r.git", "vcs_info": {"vcs": "git", "commit_id": "12ab"}},
            "rpmpc @ git+https://example.org/r.git@12ab",
        ),
    ],
)
def test_the_project_requires_the_rpmpc_that_wrote_it(monkeypatch, record, line):
    installed = SimpleNamespace(version="1.2", read_text=lambda _: record and json.dumps(record))
    monkeypatch.setattr(origin, "distribution", lambda _: installed)
    assert origin.requirements_text().splitlines()[-1] == line
    assert ("Before you push" in origin.requirements_text()) == ("https:" not in line)


def test_the_project_pins_all_that_rpmpc_brings():
    files = project_files()
    assert b"\n--constraint constraints.txt\n" in files["requirements.txt"]
    lines = files["constraints.txt"].decode().splitlines()
    pinned = {canonicalize_name(line.partition("==")[0]) for line in lines if "==" in line}
    needed, unread = set(), ["rpmpc"]
    while unread:
        for found in map(Requirement, requires(unread.pop()) or ()):
            applies = not found.marker or found.marker.evaluate({"extra": ""})
            if applies and (name := canonicalize_name(found.name)) not in needed:
                needed.add(name)
                unread.append(name)
    assert "numpy" in needed and needed <= pinned and "rpmpc" not in pinned
