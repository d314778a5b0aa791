"""Each of these compiles the whole project."""

import os

from programs import ROOT, output

HOUR_S = 3600


def test_the_dockerfile_compiles_the_program():
    tag = f"causeway-compiled-{os.getpid()}"
    output(ROOT / "tests/deploy/build-image", tag, timeout_s=HOUR_S)
    version = output("docker", "run", "--rm", "--network", "none", tag, "--version")
    output("docker", "rmi", tag)
    assert version.startswith("causeway ")


def test_cargo_installs_from_git(tmp_path, check_cluster):
    source = ["--git", ROOT.as_uri(), "causeway-db", "--locked", "--debug"]
    places = ["--root", tmp_path, "--target-dir", ROOT / "target"]
    output("cargo", "install", *source, *places, timeout_s=HOUR_S)
    check_cluster(tmp_path / "bin/causeway")
